// How much is on offer up to each price.

import { chart } from "./charts.js";
import { note, setText } from "./dom.js";
import * as f from "./format.js";
import { focusOf, steadyRange } from "./scale.js";
import { columnsOf, state } from "./store.js";

export function depthChart() {
  const [lines, caption] = [chart("The quantity on offer up to each price", 0, { blank: "No orders at this instant." }), note()];
  let range = null;
  function show(market) {
    const book = state.book ?? { bids: [], asks: [] };
    const [centre, reach] = focusOf(columnsOf(market), book, Number(market.tick), Infinity);
    range = centre === null ? [0, 1] : steadyRange(range, [Math.max(0, centre - reach), centre + reach]);
    const within = (levels) => levels.filter(([price]) => price > range[0] && price < range[1]);
    const running = (levels) => {
      let total = 0;
      return within(levels).map(([price, qty]) => [price, (total += qty * market.lot)]);
    };
    const [bids, asks] = [running(book.bids), running(book.asks)];
    // A step holds to the right of its point, so each bid's total is set at the next price down.
    const left = bids.map(([, total], at) => [bids[at + 1]?.[0] ?? range[0], total]).reverse();
    const sides = [
      { name: "bids", tone: "up", dash: 0, fill: true, points: bids.length ? [...left, [bids[0][0], 0]] : [] },
      { name: "asks", tone: "down", dash: 1, fill: true, points: asks.length ? [...asks, [range[1], asks.at(-1)[1]]] : [] },
    ];
    lines.show(sides, range, { heights: [0, Math.max(bids.at(-1)?.[1] ?? 0, asks.at(-1)?.[1] ?? 0)] });
    const beyond = book.bids.length + book.asks.length - bids.length - asks.length;
    const prices = `from ${f.price(range[0], market)} to ${f.price(range[1], market)}`;
    setText(caption, `${f.asset(market)} on offer up to each price, ${prices}.${beyond ? ` Levels further out: ${beyond}.` : ""}`);
  }
  return { nodes: [lines.node, caption], show, close: lines.destroy };
}
