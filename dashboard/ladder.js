// The book as a ladder of prices, with one's own orders on it.

import { classed, el, region, setOptions, setText, toolbar } from "./dom.js";
import * as f from "./format.js";
import { ownOrders } from "./own.js";
import { centreOf, focusOf, roundStep } from "./scale.js";
import { columnsOf, state } from "./store.js";

const ROW_PX = 22;
const GROUPS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000];

function rung(pick) {
  const [bid, price, ask] = ["up", "price", "down"].map((className) => el("span", { className }));
  const node = el("button", { type: "button", className: "rung", onclick: () => pick(price.textContent) }, bid, price, ask);
  return { node, bid, price, ask };
}

// Bids round down to a row and asks up, so that a click never gives a better price than is there.
function summed(levels, rowOf) {
  const sums = new Map();
  for (const [price, qty] of levels) sums.set(rowOf(price), (sums.get(rowOf(price)) ?? 0) + qty);
  return sums;
}

export function ladder(market, pick) {
  const tick = Number(market.tick);
  const choices = GROUPS.map((ticks) => [ticks, f.price(ticks * tick, market)]);
  const group = setOptions(el("select", { "aria-label": "Group prices by", onchange: state.redraw }), [["", "auto"], ...choices]);
  const [rows, title] = [el("div", { className: "rungs" }), el("h2", {}, "Book")];
  const head = el("div", { className: "rung heading" }, ...["Bid", "Price", "Ask"].map((text) => el("span", {}, text)));
  let [rungs, ticks, top, isPointed] = [[], 0, null, false];
  rows.onpointerenter = (event) => (isPointed = event.pointerType === "mouse");
  rows.onpointerleave = () => (isPointed = false);

  // Prices stay put while the pointer is on them, and otherwise until the market nears an end.
  function place(book, count) {
    const [[centre, reach], before] = [focusOf(columnsOf(market), book, tick, 4), ticks];
    const needed = (2 * reach) / tick / (count - 2);
    if (group.value) ticks = Number(group.value);
    else if (!ticks || (!isPointed && (needed > 2 * ticks || needed < ticks / 3))) ticks = roundStep(needed / 1.3);
    const middle = Math.round(centre / tick / ticks);
    if (top === null || ticks !== before || (!isPointed && Math.abs(top - (count >> 1) - middle) > count / 6)) top = Math.max(count, middle + (count >> 1));
  }

  function side(cell, qty, most, mine) {
    cell.style.setProperty("--share", `${(100 * (qty ?? 0)) / most}%`);
    const wanted = [mine, qty && f.units(qty, market)];
    if (cell.dataset.shown === wanted.join()) return;
    cell.dataset.shown = wanted.join();
    cell.replaceChildren(...(mine ? [el("mark", {}, wanted[0])] : []), wanted[1] || "");
  }

  function show() {
    const [book, count] = [state.book, Math.max(9, Math.floor(rows.clientHeight / ROW_PX))];
    rows.classList.toggle("empty", !book || centreOf(book) === null);
    if (rows.classList.contains("empty")) return rows.replaceChildren(...(rungs = []));
    if (rungs.length !== count) rows.replaceChildren(...(rungs = Array.from({ length: count }, () => rung(pick))).map(({ node }) => node));
    place(book, count);
    const [down, up] = [Math.floor, Math.ceil].map((round) => (price) => round(Math.round(price / tick) / ticks));
    const resting = (wanted) => ownOrders(market).filter((o) => o.side === wanted && o.price && (!o.stop_price || o.triggered)).map((o) => [o.price, o.left]);
    const [bids, asks, buys, sells] = [summed(book.bids, down), summed(book.asks, up), summed(resting("buy"), down), summed(resting("sell"), up)];
    const most = Math.max(1, ...rungs.flatMap((_, at) => [bids.get(top - at) ?? 0, asks.get(top - at) ?? 0]));
    rungs.forEach(({ node, bid, price, ask }, at) => {
      const row = top - at;
      setText(price, f.price(row * ticks * tick, market));
      price.classList.toggle("last", Math.round(book.last / tick / ticks) === row);
      // One's own order is shown across from its side, where there is room.
      side(bid, bids.get(row), most, sells.get(row) && `sell ${f.units(sells.get(row), market)}`);
      side(ask, asks.get(row), most, buys.get(row) && `buy ${f.units(buys.get(row), market)}`);
      const sizes = Object.entries({ bid: bids, ask: asks, "your bid": buys, "your ask": sells }).filter(([, sums]) => sums.has(row));
      node.ariaLabel = [price.textContent, ...sizes.map(([name, sums]) => `${name} ${f.units(sums.get(row), market)}`)].join(", ");
    });
  }
  const node = classed("ladder", region("Book", toolbar(title, group), head, rows));
  return { node, show };
}
