// The trading screen: one market's chart, book and tape, beside the ticket and one's own account.

import { fills, orders, position } from "./blotter.js";
import { candleChart, INTERVALS_S } from "./candles.js";
import { depthChart } from "./depth.js";
import { card, classed, el, figures, region, setText, tabs, toolbar } from "./dom.js";
import * as f from "./format.js";
import { heatMap } from "./heat.js";
import { ladder } from "./ladder.js";
import { chosenMarket, SPANS_S, state } from "./store.js";
import { alarm, auctions, trades, venues } from "./tape.js";
import { ticket } from "./ticket.js";

const choice = { kind: "Heat map", interval: "1s" };
const CHARTS = { "Heat map": heatMap, Candles: () => candleChart(() => choice.interval), Depth: depthChart };

export const spanTabs = () => tabs(Object.keys(SPANS_S), state.span, (span) => ((state.span = span), state.redraw()));

function chartCard() {
  const [spans, intervals] = [spanTabs(), tabs(Object.keys(INTERVALS_S), choice.interval, (each) => (choice.interval = each))];
  const bar = toolbar(tabs(Object.keys(CHARTS), choice.kind, choose), spans, intervals);
  const node = classed("plot", region("Chart"));
  let chart = null;
  function choose(kind) {
    chart?.close();
    [choice.kind, chart] = [kind, CHARTS[kind]()];
    [spans.hidden, intervals.hidden] = [kind !== "Heat map", kind !== "Candles"];
    while (bar.nextSibling) bar.nextSibling.remove();
    node.append(...chart.nodes);
    state.redraw();
  }
  node.append(bar);
  choose(choice.kind);
  return { node, show: (market) => chart.show(market), close: () => chart.close() };
}

function strip({ name }) {
  const [badge, numbers] = [el("span", { className: "badge" }), figures("Price", "Value", "Bid", "Ask", "Spread", "Volume", "Mode")];
  function show(market) {
    setText(badge, alarm(market));
    numbers.items[1].hidden = !market.value;
    numbers.show(market.last, f.price(market.value, market), market.bid, market.ask, f.spread(market), f.units(market.volume, market), f.shortMode(market.mode));
  }
  return { node: classed("strip", card(name, numbers.node, badge)), show };
}

export function marketView() {
  const [top, chart, entry, held] = [strip(chosenMarket()), chartCard(), ticket(chosenMarket()), position()];
  const [book, lists] = [ladder(chosenMarket(), entry.pick), [orders(), fills(), trades(), auctions(), venues()]];
  const trading = el("div", { className: "trading" }, entry.node, held.node);
  const bottom = el("div", { className: "lists" }, ...lists.map((each) => each.node));
  return {
    nodes: [el("div", { className: "screen" }, top.node, chart.node, book.node, trading, bottom)],
    close: chart.close,
    show() {
      for (const each of [top, entry, held, ...lists, chart, book]) each.show(chosenMarket());
    },
  };
}
