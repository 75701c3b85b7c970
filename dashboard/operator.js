// The operator's controls: rules, halts, shocks and bots. Latency has a module of its own.

import { call, keys, part, refusal } from "./api.js";
import { button, el, field, form, note, outcome, setOptions, setText, submit, table } from "./dom.js";
import * as f from "./format.js";
import { latencyControls } from "./latency.js";
import { chosenMarket, state } from "./store.js";

const AUCTION = ["fba", "ama"];
// A market's key, its label, the modes that use it, and its choices.
const RULES = [
  ["interval", "Interval", ["fba"]],
  ["count", "Or after orders", ["fba"]],
  ["call", "Call (X)", ["ama"]],
  ["limit", "At most (Y)", ["ama"]],
  ["restart_on", "Restart on", ["ama"], ["price", "imbalance", "order"]],
  ["transparency", "Shown", ["ama"], ["orders", "levels", "price"]],
  ["pricing", "Pricing", AUCTION, ["midpoint", "reference"]],
  ["allocation", "Allocation", AUCTION, ["pro_rata", "time"]],
];

function aboutMarket(method, path, body) {
  const { symbol, venue } = chosenMarket();
  return call(method, `/v1/admin/markets/${part(symbol)}${path}`, { body, query: { venue } });
}

const panel = (title, open, ...children) => el("details", { className: "card", open }, title, ...children);

function rules() {
  const { node: result, attempt } = outcome();
  const mode = el("select", { onchange: reveal });
  const inputs = RULES.map(([key, text, modes, choices]) => {
    const input = choices ? setOptions(el("select"), choices) : el("input", { placeholder: { interval: "100ms", count: "any number" }[key] ?? "" });
    return { key, modes, input, label: field(text, input) };
  });
  const [title, halt] = [el("summary"), button("Halt", () => attempt(toggleHalt))];
  let shownFor = "";

  function reveal() {
    for (const { modes, label } of inputs) label.hidden = !modes.includes(mode.value);
  }

  function showMode(name) {
    setOptions(mode, [...new Set(["cda", ...AUCTION, name])].map((each) => [each, f.modeName(each)]));
    mode.value = name;
    reveal();
  }

  function fill(settings) {
    for (const { key, input } of inputs) input.value = settings[key] ?? "";
  }

  async function apply() {
    const changes = { mode: mode.value };
    for (const { key, input, label } of inputs) {
      const text = input.value.trim();
      if (!label.hidden) changes[key] = key === "count" && /^\d+$/.test(text) ? Number(text) : text || null;
    }
    fill(await aboutMarket("PATCH", "", changes));
    return `${chosenMarket().name} now runs ${f.modeName(mode.value)}.`;
  }

  async function toggleHalt() {
    if (!chosenMarket().halted) return aboutMarket("POST", "/halt").then(() => "Halted.");
    const { price, volume } = await aboutMarket("POST", "/resume");
    return volume ? `Reopened: ${f.units(volume, chosenMarket())} traded at ${price}.` : "Reopened.";
  }

  const controls = [field("Mode", mode, "wide"), ...inputs.map(({ label }) => label), submit("Apply"), halt];
  reveal();
  return {
    node: panel(title, true, form(() => attempt(apply), ...controls), result),
    show(market) {
      setText(title, `Rules of ${market.name}`);
      setText(halt, !market.halted ? "Halt" : market.status.reason === "round" ? "Practise" : "Resume");
      if (shownFor !== `${market.name} ${market.mode}`) {
        shownFor = `${market.name} ${market.mode}`;
        // The fields take their room now, so that what is below does not move under the pointer later.
        showMode(market.mode);
        aboutMarket("GET", "").then(fill, () => (shownFor = ""));
      }
    },
  };
}

function shocks() {
  const { node: result, attempt } = outcome();
  const size = el("input", { value: "-5", inputMode: "decimal" });
  const about = note();

  async function strike(kind) {
    const { symbol, value } = chosenMarket();
    const percent = Number(size.value.replace("−", "-"));
    if (!percent) throw refusal("give the move in percent, such as -5");
    const body = { value: ((value ?? 1) * (1 + percent / 100)).toFixed(6), fake: kind === "fake" };
    const news = await call("PUT", `/v1/admin/values/${part(symbol)}`, { body });
    return `${body.fake ? "A rumour says that" : "The news is that"} ${symbol} is worth ${news.value}.`;
  }

  const controls = form((kind) => attempt(() => strike(kind)), field("Move, in %", size, "wide"), submit("Real shock", "real"), submit("Fake shock", "fake"));
  return {
    node: panel(el("summary", {}, "Shocks"), false, about, controls, result),
    show(market) {
      controls.hidden = market.value === null;
      const how = "A real shock moves the public value. A fake one fools only bots that follow the headlines.";
      setText(about, controls.hidden ? `${market.symbol} has no public value to move.` : how);
    },
  };
}

function bots() {
  const { node: result, attempt } = outcome();
  const kinds = table(["Type", "Running", ""], "The scenario has no bots.", (cells) => cells[0].text);
  const flip = (name, verb) => () => attempt(() => call("POST", `/v1/admin/bots/${part(name)}/${verb}`).then(() => ""));
  return {
    node: panel(el("summary", {}, "Bots"), false, kinds.node, result),
    show() {
      kinds.show(
        [...Map.groupBy(state.bots, (bot) => bot.name)].map(([name, own]) => {
          const running = own.filter((bot) => bot.connected).length;
          const text = running && own.some((bot) => bot.on) ? "Stop" : "Start";
          const action = flip(name, text.toLowerCase());
          return [{ text: f.spoken(name), style: "wrap" }, `${running} of ${own.length}`, { text, action, label: `${text} ${f.spoken(name)}` }];
        }),
      );
    },
  };
}

function signIn() {
  const token = el("input", { type: "password", autocomplete: "off", required: true });
  const refused = el("p", { className: "outcome refused", role: "status" });
  const about = note("This page shows public data only. For profits, risk and controls, open the link that `tickyard up` printed, or give the admin token.");
  function use() {
    keys.set("token", token.value.trim());
    [token.value, state.tokenRefused] = ["", false];
  }
  return {
    node: panel(el("summary", {}, "Operator"), true, about, form(use, field("Admin token", token), submit("Sign in")), refused),
    show: () => setText(refused, state.tokenRefused ? "Refused: wrong admin token" : ""),
  };
}

export function operatorControls() {
  const [locked, panels] = [signIn(), [rules(), latencyControls(), shocks(), bots()]];
  return {
    nodes: [locked.node, ...panels.map((each) => each.node)],
    show() {
      locked.node.hidden = state.operator;
      for (const each of panels) each.node.hidden = !state.operator;
      for (const each of state.operator ? panels : [locked]) each.show(chosenMarket());
    },
  };
}
