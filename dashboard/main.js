// Ties the views and the controls to the store, and to the address.

import { accountsView, noteInventories } from "./accounts.js";
import { takeToken } from "./api.js";
import { card, note, setOptions, setText } from "./dom.js";
import { marketView } from "./market.js";
import { operatorControls } from "./operator.js";
import { overview } from "./overview.js";
import { riskView } from "./risk.js";
import { chosenMarket, keepFresh, state } from "./store.js";
import { ticket } from "./ticket.js";

const VIEWS = { overview, market: marketView, accounts: accountsView, risk: riskView };
const PERIOD_MS = 250;
const find = (selector) => document.querySelector(selector);
const [orders, controls] = [ticket(), operatorControls()];
let [view, builtFor] = [null, ""];

function route() {
  const [name, market = ""] = location.hash.slice(1).split("/");
  state.chosen = market.replaceAll("%20", " ") || state.chosen;
  return Object.hasOwn(VIEWS, name) ? name : "overview";
}

function locked() {
  const why = "Positions and sealed orders are not public. Sign in as the operator to see this view.";
  return { nodes: [card("For the operator", note(why))], charts: [], show() {} };
}

function build() {
  const name = route();
  const wanted = [name, chosenMarket().name, state.operator, ...state.markets.map((each) => each.name)].join();
  if (wanted === builtFor) return;
  view?.charts.forEach((chart) => chart.destroy());
  [view, builtFor] = [state.operator || name === "overview" || name === "market" ? VIEWS[name]() : locked(), wanted];
  find("main").replaceChildren(...view.nodes);
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  setOptions(find("#chosen"), state.markets.map((each) => each.name)).value = chosenMarket().name;
  find("#chooser").hidden = state.markets.length < 2;
}

function show() {
  setText(find("#connection"), state.problem ? "Disconnected" : "Live");
  setText(find("#problem"), state.problem ? `Connection lost: ${state.problem}. Trying again.` : "");
  find("#problem").hidden = !state.problem;
  setText(find("#lag"), state.lag ?? "");
  find("#lag").hidden = !state.lag || !state.operator || Boolean(state.problem);
  document.body.classList.toggle("lost", Boolean(state.problem));
  if (!state.markets.length) return;
  build();
  noteInventories();
  find("aside").hidden = false;
  for (const each of [view, orders, controls]) each.show();
}

async function readView() {
  build();
  await view.read?.();
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  setText(find("#theme"), theme === "dark" ? "Light theme" : "Dark theme");
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => setTheme(localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light"));
prefersDark.onchange();
find("#theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  prefersDark.onchange();
};
find("#chosen").onchange = (event) => (location.hash = `${route()}/${encodeURIComponent(event.target.value)}`);
addEventListener("hashchange", show);
takeToken();
find("aside").hidden = true;
find("aside").append(...controls.nodes, orders.node);
keepFresh(readView, show, () => view?.periodMs ?? PERIOD_MS);
