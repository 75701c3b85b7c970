// Ties the views and the controls to the store, and to the address.

import { accountsView } from "./accounts.js";
import { keys, takeToken } from "./api.js";
import { card, note, setOptions, setText } from "./dom.js";
import { marketView } from "./market.js";
import { operatorControls } from "./operator.js";
import { overview } from "./overview.js";
import { followOwn } from "./own.js";
import { raceView } from "./race.js";
import { riskView } from "./risk.js";
import { roomView } from "./room.js";
import { projectorView, roundWords } from "./scoreboard.js";
import { chosenMarket, keepFresh, problem, state, watch } from "./store.js";

const PUBLIC = { overview, market: marketView };
const OF_A_ROOM = { room: roomView, scoreboard: projectorView };
const OPERATORS = { race: raceView, accounts: accountsView, risk: riskView };
const WITHOUT_CONTROLS = new Set(["market", "room", "scoreboard"]);
const FRAME_MS = 50;
const find = (selector) => document.querySelector(selector);
const controls = operatorControls();
let [view, builtFor, controlsAsked, due] = [null, "", null, null];

const views = () => ({ ...PUBLIC, ...(state.about.has_room && OF_A_ROOM), ...(state.operator && OPERATORS) });

function route() {
  const [name, market = ""] = location.hash.slice(1).split("/");
  state.chosen = market.replaceAll("%20", " ") || state.chosen;
  if (Object.hasOwn({ ...views(), ...OPERATORS }, name)) return name;
  if (!state.about.has_room) return "overview";
  return keys.get("key") && !state.operator ? "market" : "room";
}

function locked() {
  const why = "Positions and sealed orders are not public. Sign in as the operator to see this view.";
  return { nodes: [card("For the operator", note(why))], isLocked: true, show() {} };
}

function build(name) {
  const wanted = [name, chosenMarket().name, state.operator, ...state.markets.map((each) => each.name)].join();
  if (wanted === builtFor) return;
  view?.close?.();
  if (name !== document.body.dataset.view) controlsAsked = null;
  [view, builtFor, document.body.dataset.view] = [(views()[name] ?? locked)(), wanted, name];
  find("main").replaceChildren(...view.nodes);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
    link.hidden = !Object.hasOwn(views(), link.hash.slice(1));
  }
  setOptions(find("#chosen"), state.markets.map((each) => each.name)).value = chosenMarket().name;
  find("#chosen").hidden = state.markets.length < 2;
}

function showControls(name) {
  const usual = state.operator ? !WITHOUT_CONTROLS.has(name) && innerWidth > 900 : view.isLocked || state.tokenRefused;
  find("aside").hidden = !(controlsAsked ?? usual);
  find("#controls").ariaExpanded = String(!find("aside").hidden);
  setText(find("#controls"), state.operator ? "Controls" : "Operator");
  controls.show();
}

function say(selector, text) {
  setText(find(selector), text ?? "");
  find(selector).hidden = !text;
}

function show() {
  due = null;
  setText(find("#connection"), problem() ? "Disconnected" : "Live");
  say("#problem", problem() && `Connection lost: ${problem()}. Trying again.`);
  say("#lag", state.operator && !problem() && state.lag);
  document.body.classList.toggle("lost", Boolean(problem()));
  if (!state.about) return;
  const name = route();
  watch(name === "market" ? chosenMarket() : undefined);
  if (!state.markets.length) return;
  followOwn();
  say("#round", state.about.has_room && roundWords());
  build(name);
  showControls(name);
  view.show();
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  setText(find("#theme"), theme === "dark" ? "Light theme" : "Dark theme");
}

state.redraw = () => (due ??= setTimeout(show, FRAME_MS));
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => setTheme(localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light"));
prefersDark.onchange();
find("#theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  prefersDark.onchange();
  show();
};
find("#controls").onclick = () => {
  controlsAsked = find("aside").hidden;
  show();
};
find("#chosen").onchange = (event) => (location.hash = `${route()}/${encodeURIComponent(event.target.value)}`);
addEventListener("hashchange", show);
addEventListener("resize", state.redraw);
document.addEventListener("visibilitychange", show);
takeToken();
find("aside").append(...controls.nodes);
keepFresh(() => view);
