// The first screen: the markets side by side, and who is winning in each.

import { timeChart } from "./charts.js";
import { el, figures, note, row, setText, table } from "./dom.js";
import * as f from "./format.js";
import { points, profit, state, WINDOW_S } from "./store.js";

const RUMOUR_S = 15;
const RULES = {
  cda: "Orders trade the moment they arrive, so the fastest trader gets there first.",
  fba: "Orders gather unseen, and trade together at one price at each tick of a clock.",
  ama: "An order that could trade opens a short auction, so that others can react.",
};

export function priceLines(market) {
  const lines = [{ name: "traded price", points: points(`price ${market.name}`) }];
  const value = { name: "public value", tone: "faint", points: points(`value ${market.name}`) };
  return market.value ? [...lines, value] : lines;
}

export function alarm(market) {
  const { headline } = market.tape;
  if (market.halted) return "Halted";
  // The two were read a moment apart, so a headline counts as false only once it has stood a while.
  const age = headline ? state.now - headline.ts_us / 1e6 : 0;
  const rumour = age > 0.5 && age < RUMOUR_S && market.value && +headline.value !== +market.value;
  return rumour ? `Rumour: ${headline.value}` : "";
}

function profitsByKind(market) {
  const accounts = new Map(state.accounts.map((account) => [account.name, account]));
  const totals = new Map();
  for (const bot of state.bots) {
    if (bot.symbol === market.symbol && accounts.has(bot.account)) {
      totals.set(bot.name, (totals.get(bot.name) ?? 0) + profit(accounts.get(bot.account)));
    }
  }
  return totals;
}

function marketCard(name, height) {
  const [badge, mode, rule, scope] = [el("span", { className: "badge" }), el("strong"), note(), note()];
  const numbers = figures("Price", "Spread", "Volume");
  const prices = timeChart(`The price of ${name}`, height, WINDOW_S);
  const profits = table(["Trader type", "Profit"], "No bots trade here.");
  const link = el("a", { href: `#market/${encodeURIComponent(name)}` }, name);
  const parts = [el("h2", {}, link, badge), mode, rule, numbers.node, prices.node, profits.node, scope];
  function show(market, totals, largest) {
    setText(badge, alarm(market));
    setText(mode, f.modeName(market.mode));
    setText(rule, RULES[market.mode] ?? "");
    numbers.show(market.last, f.spread(market), f.whole(market.volume));
    prices.show(priceLines(market), state.now);
    profits.node.hidden = !state.operator;
    profits.show(
      [...totals].map(([kind, total]) => [
        { text: f.spoken(kind), style: "wrap" },
        { ...f.signed(total), bar: [0.5, 0.5 + total / largest / 2] },
      ]),
    );
    const shared = state.markets.some((other) => other !== market && other.symbol === market.symbol);
    if (!state.operator) setText(scope, "Profits are shown to the operator.");
    else setText(scope, shared ? `Profits are of ${market.symbol} on all venues.` : "");
  }
  return { node: el("section", { className: "card", "aria-label": name }, ...parts), show, prices };
}

export function overview() {
  const story = el("p", { className: "story" });
  const cards = state.markets.map(({ name }) => marketCard(name, state.markets.length > 2 ? 230 : 290));
  return {
    nodes: [story, row(...cards.map((each) => each.node))],
    charts: cards.map((each) => each.prices),
    show() {
      setText(story, state.about.description || "This scenario has no description.");
      const totals = state.markets.map(profitsByKind);
      const largest = Math.max(1e-9, ...totals.flatMap((own) => [...own.values()].map(Math.abs)));
      cards.forEach((each, at) => each.show(state.markets[at], totals[at], largest));
    },
  };
}
