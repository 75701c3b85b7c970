// The order ticket, and the way to an account for it.

import { call, keys, refusal } from "./api.js";
import { button, card, classed, el, field, form, note, outcome, setOptions, setText, submit } from "./dom.js";
import * as f from "./format.js";
import { asOwner, own } from "./own.js";
import { chosenMarket, marketOf, state } from "./store.js";

const SAID_MS = 15_000;
// Each type's name, whether it has a limit, and what it waits for.
const TYPES = {
  limit: ["Limit", true],
  market: ["Market", false],
  stop: ["Stop", false, "stop"],
  stop_limit: ["Stop limit", true, "stop"],
  take_profit: ["Take profit", false, "take_profit"],
  take_profit_limit: ["Take-profit limit", true, "take_profit"],
};

function fillWords(fills) {
  const { side, price, id, ...last } = fills.at(-1);
  const qty = fills.reduce((sum, fill) => sum + (fill.id === id ? fill.qty : 0), 0);
  const dealt = side === "buy" ? "Bought" : "Sold";
  const verb = !last.closure ? dealt : id.startsWith("settlement") ? "Settled" : `Liquidated: ${dealt.toLowerCase()}`;
  return `${verb} ${f.amountOf(qty, marketOf(last))}${fills.some((fill) => fill.id === id && fill.price !== price) ? ", last" : ""} at ${price}.`;
}

function told(reports, market) {
  const filled = reports.filter((report) => report.type === "fill" && report.id === reports[0].id);
  const ended = reports.find((report) => report.type === "cancelled" && report.id === reports[0].id);
  const rest = ended && `${f.units(ended.qty, market)} cancelled: ${f.spoken(ended.reason)}.`;
  return [filled.length && fillWords(filled), rest].filter(Boolean).join(" ") || `Placed: ${reports[0].side} ${f.amountOf(reports[0].qty, market)}.`;
}

// Why an order that is sent now may not trade at once.
function wait({ status, auction, sealed, mode }) {
  if (status.halted) return status.reason === "round" ? "Trading opens with the next round." : "Halted. Orders wait for the reopening.";
  if (sealed) return "Orders wait unseen for the next auction.";
  if (auction.state === "call") return `A call is open${auction.price ? ` at ${auction.price}` : ""}. Trades wait for its end.`;
  return mode === "ama" ? "An order that could trade opens a call." : "";
}

// Ten lots, or a round number that is well above the market's minimum.
function usualQty(market) {
  const least = market.min_notional / market.lot / (market.last ?? market.value);
  return f.units(Number.isFinite(least) && least > 5 ? 10 ** Math.ceil(Math.log10(2 * least)) : 10, market).replaceAll(",", "");
}

function signIn(attempt) {
  const key = el("input", { type: "password", autocomplete: "off", required: true });
  async function use(apiKey) {
    await call("GET", "/v1/account", { key: apiKey });
    keys.set("key", apiKey);
    [key.value, own.refusal] = ["", ""];
    state.redraw();
  }
  async function openAccount() {
    const name = `guest-${Math.random().toString(36).slice(2, 6)}`;
    const cash = String(Math.max(1e6, Math.round(1000 * chosenMarket().last)));
    await use((await call("POST", "/v1/admin/accounts", { body: { name, cash } })).api_key);
  }
  const guest = classed("wide", button("Open an account", () => attempt(openAccount)));
  const join = el("a", { href: "#room", className: "wide" }, "Join with a code");
  return {
    node: form(() => attempt(() => use(key.value.trim())), join, field("API key", key, "wide"), submit("Use this key", "", "wide"), guest),
    show: () => ([guest.hidden, join.hidden] = [!state.operator, !state.about.has_room]),
  };
}

export function ticket(market) {
  const { node: result, attempt, say } = outcome();
  const type = setOptions(el("select", { onchange: reveal }), Object.entries(TYPES).map(([value, [name]]) => [value, name]));
  const [price, stop, qty] = [0, 1, 2].map(() => el("input", { inputMode: "decimal", autocomplete: "off" }));
  const [id, ttl] = [el("input", { placeholder: "automatic" }), el("input", { placeholder: "never, or 30s" })];
  const tif = setOptions(el("select"), [["gtc", "until cancelled"], ["ioc", "now, or cancel"], ["fok", "all now, or none"]]);
  const [postOnly, reduceOnly] = [0, 1].map(() => el("input", { type: "checkbox" }));
  const [priceField, stopField, entrance] = [field("Price", price), field("Trigger price", stop), signIn(attempt)];
  const [warning, refused] = [classed("wait", note()), note()];
  const [buy, sell] = [submit("Buy", "buy", "buy"), submit("Sell", "sell", "sell")];
  const cancelAll = () => asOwner("DELETE", "/v1/orders").then((reports) => `Cancelled ${reports.at(-1).count}.`);
  const all = classed("wide", button("Cancel all", () => attempt(cancelAll)));
  let [toldSeq, said] = [Infinity, ["", 0]];
  qty.value = usualQty(market);

  function reveal() {
    const [, hasLimit, waits] = TYPES[type.value];
    [priceField.hidden, stopField.hidden] = [!hasLimit, !waits];
  }

  function needed(input, what) {
    if (!input.value.trim()) throw refusal(`give a ${what}, or pick one in the book`);
    return f.typed(input.value);
  }

  async function place(side) {
    const [[, hasLimit, waits], lots] = [TYPES[type.value], f.lotsIn(qty.value, market)];
    if (!lots) throw refusal(`the quantity must be ${market.lot} or a multiple of it`);
    const order = { symbol: market.symbol, venue: market.venue, side, qty: lots, tif: tif.value, post_only: postOnly.checked, reduce_only: reduceOnly.checked };
    if (hasLimit) order.price = needed(price, "price");
    if (waits) Object.assign(order, { stop_price: needed(stop, "trigger price"), take_profit: waits === "take_profit" });
    if (ttl.value.trim()) order.ttl = ttl.value.trim();
    if (id.value) order.id = id.value;
    const reports = await asOwner("POST", "/v1/orders", order);
    [id.value, toldSeq] = ["", Math.max(toldSeq, reports.at(-1).seq)];
    return told(reports, market);
  }

  // A price from the ladder goes to the trigger where there is no limit, or that was the last field used.
  let lastUsed = price;
  for (const input of [price, stop]) input.onfocus = () => (lastUsed = input);
  function pick(text) {
    if (type.value === "market") type.value = "limit";
    reveal();
    (priceField.hidden || (lastUsed === stop && !stopField.hidden) ? stop : price).value = text;
  }

  // A fill or a cancellation that comes later is told here too, and old words are taken away.
  function tellNews() {
    const fills = own.fills.filter(({ seq }) => seq > toldSeq);
    const ended = own.ended?.seq > toldSeq && own.ended;
    const news = [fills.length && fillWords(fills), ended && `Your order to ${ended.side} ${f.amountOf(ended.left, marketOf(ended))} was cancelled: ${f.spoken(ended.reason)}.`];
    if (fills.length || ended) say(news.filter(Boolean).join(" "));
    toldSeq = own.name ? Math.max(own.seq, Number.isFinite(toldSeq) ? toldSeq : 0) : Infinity;
    if (result.textContent !== said[0] || fills.length || ended) said = [result.textContent, performance.now()];
    else if (performance.now() - said[1] > SAID_MS) say("");
  }

  // Enter in a field presses a form's first button. This one is disabled, so Enter never picks a side.
  const guard = el("button", { disabled: true, hidden: true });
  const check = (text, input) => el("label", { className: "check" }, input, text);
  const options = [field("Stands", tif), field("Expires after", ttl), check("Post only", postOnly), check("Reduce only", reduceOnly), field("Order ID", id, "wide")];
  const more = el("details", { className: "wide" }, el("summary", {}, "More"), el("div", { className: "fields" }, ...options));
  const fields = [field("Type", type), field(`Quantity, ${f.asset(market)}`, qty), priceField, stopField];
  const entry = form((side) => attempt(() => place(side)), guard, ...fields, el("div", { className: "sides wide" }, buy, sell, all), result, warning, more);
  const node = classed("ticket", card(`Trade ${market.name}`, entrance.node, entry, refused));
  reveal();
  return {
    node,
    pick,
    show(now) {
      const [hasKey, isBreak] = [Boolean(keys.get("key")), now.status.reason === "round"];
      [entrance.node.hidden, entry.hidden, buy.disabled, sell.disabled] = [hasKey, !hasKey, isBreak, isBreak];
      if (result.parentNode !== (hasKey ? entry : entrance.node)) (hasKey ? warning.before(result) : entrance.node.append(result));
      setText(warning, wait(now));
      setText(refused, own.refusal && `Refused: ${own.refusal}`);
      tellNews();
      entrance.show();
    },
  };
}
