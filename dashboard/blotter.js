// One's own position, orders and fills.

import { part } from "./api.js";
import { button, card, classed, el, figures, outcome, region, setText, table, toolbar } from "./dom.js";
import * as f from "./format.js";
import { asOwner, leave, own, ownProfit, ownScore } from "./own.js";
import { isPractice } from "./scoreboard.js";
import { marketOf, state } from "./store.js";

const MOST_ROWS = 50;
const waitsFor = (order) => (order.stop_price && !order.triggered ? `, ${order.take_profit ? "take-profit" : "stop"} ${order.stop_price}` : "");
const tone = (side) => (side === "buy" ? "up" : "down");
const dealt = (each, qty) => `${each.side} ${f.amountOf(qty, marketOf(each))}${each.venue === "main" ? "" : ` on ${each.venue}`}`;

export function position() {
  const numbers = figures("Position", "Entry price", "Profit", "Cash");
  const name = el("h2");
  const alarm = el("span", { role: "alert" });
  const dismiss = button("Dismiss", () => ((own.alarm = ""), state.redraw()));
  const banner = el("p", { className: "outcome refused alarm" }, alarm, dismiss);
  const node = classed("position", region("Your account", toolbar(name, button("Change account", leave)), banner, numbers.node));
  function show(market) {
    node.hidden = !own.name;
    banner.hidden = !own.alarm;
    setText(alarm, own.alarm);
    const { qty, price } = own.positions.get(market.symbol) ?? { qty: 0 };
    setText(name, ownScore()?.name ?? own.name ?? "");
    const [label, scored] = isPractice() ? ["Practice profit", "practice"] : ["Round profit", "profit"];
    const profit = state.about.has_room ? Number(ownScore()?.[scored] ?? 0) : ownProfit();
    if (state.about.has_room) setText(numbers.items[2].firstChild, label);
    numbers.show(f.signed(qty, (lots) => f.amountOf(lots, market)), qty ? f.price(price, market) : null, f.signed(profit), f.money(own.cash));
  }
  return { node, show };
}

export function orders() {
  const { node: result, attempt } = outcome();
  const [rows, title] = [table(["Order", "ID", ""], "No open orders.", (cells) => cells[1].text), el("h2")];
  const cancel = (path) => () => attempt(() => asOwner("DELETE", path).then(() => ""));
  const node = region("Your orders", title, result, rows.node);
  function show() {
    node.hidden = !own.name;
    setText(title, own.orders.size > MOST_ROWS ? `Your latest ${MOST_ROWS} of ${f.whole(own.orders.size)} orders` : "Your orders");
    rows.show(
      [...own.orders.values()].slice(-MOST_ROWS).map((order) => [
        { text: `${dealt(order, order.left)} at ${order.price ?? "market"}${waitsFor(order)}`, style: `wrap ${tone(order.side)}` },
        { text: order.id, style: "name id" },
        { text: "Cancel", label: `Cancel ${order.id}`, action: cancel(`/v1/orders/${part(order.id)}`) },
      ]),
    );
  }
  return { node, show };
}

export function fills() {
  const rows = table(["Time", "Fill", "Price", "As"], "No fills yet.");
  const node = card("Your fills", rows.node);
  const how = (fill) => (!fill.closure ? fill.liquidity : fill.id.startsWith("settlement") ? "settled" : "liquidated");
  function show() {
    node.hidden = !own.name;
    rows.show(own.fills.slice(-MOST_ROWS).reverse().map((fill) => [f.clock(fill.ts_us), { text: dealt(fill, fill.qty), style: tone(fill.side) }, fill.price, how(fill)]));
  }
  return { node, show };
}
