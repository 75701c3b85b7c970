// The order ticket, with the account's open orders.

import { call, keys, part } from "./api.js";
import { button, el, field, form, note, outcome, setOptions, setText, submit, table } from "./dom.js";
import * as f from "./format.js";
import { chosenMarket, profit, state } from "./store.js";

const MOST_ORDERS = 50;

function told(reports) {
  const filled = reports.filter((report) => report.type === "fill" && report.id === reports[0].id);
  const ended = reports.find((report) => report.type === "cancelled" && report.id === reports[0].id);
  const parts = [`Accepted as ${reports[0].id}.`];
  if (filled.length) parts.push(`Filled ${filled.reduce((sum, fill) => sum + fill.qty, 0)}, last at ${filled.at(-1).price}.`);
  if (ended) parts.push(`${ended.qty} cancelled: ${f.spoken(ended.reason)}.`);
  return parts.join(" ");
}

const waitsFor = (order) => (order.stop_price && !order.triggered ? `, ${order.take_profit ? "take-profit" : "stop"} ${order.stop_price}` : "");

// Ten, or a round number that is well above the market's minimum.
function usualQty({ min_notional, lot, last, value }) {
  const least = min_notional / lot / (last ?? value);
  return Number.isFinite(least) && least > 5 ? 10 ** Math.ceil(Math.log10(2 * least)) : 10;
}

export function ticket() {
  const { node: result, attempt } = outcome();
  const as = (method, path, body) => call(method, path, { key: keys.get("key"), body });
  const key = el("input", { type: "password", autocomplete: "off", required: true });
  const qty = el("input", { inputMode: "numeric" });
  const price = el("input", { placeholder: "market", inputMode: "decimal" });
  const id = el("input", { placeholder: "automatic" });
  const tif = setOptions(el("select"), [["gtc", "until cancelled"], ["ioc", "now, or cancel"], ["fok", "all now, or none"]]);
  const orders = table(["ID", "Order", ""], "No open orders.", (cells) => cells[0].text);
  const [who, title, units] = [note(), el("summary"), el("span")];
  let [busy, readAt] = [false, 0];

  async function signIn(apiKey) {
    await call("GET", "/v1/account", { key: apiKey });
    keys.set("key", apiKey);
    key.value = "";
    await refresh();
  }

  async function openAccount() {
    const name = `guest-${Math.random().toString(36).slice(2, 6)}`;
    const cash = String(Math.max(1e6, Math.round(1000 * chosenMarket().last)));
    await signIn((await call("POST", "/v1/admin/accounts", { body: { name, cash } })).api_key);
  }

  async function place(side) {
    const { symbol, venue } = chosenMarket();
    // What is no whole number goes as it is, so that the exchange gives the reason.
    const order = { symbol, venue, side, tif: tif.value, qty: /^\d+$/.test(qty.value.trim()) ? Number(qty.value) : qty.value };
    if (price.value.trim()) order.price = price.value.trim();
    if (id.value) order.id = id.value;
    const reports = await as("POST", "/v1/orders", order);
    id.value = "";
    readAt = 0;
    return told(reports);
  }

  const cancel = (order) => () =>
    attempt(async () => {
      await as("DELETE", "/v1/orders/" + part(order.id));
      readAt = 0;
      return `Cancelled ${order.id}.`;
    });

  // The account's own links may be slow, so the page does not wait for this.
  async function refresh() {
    [busy, readAt] = [true, performance.now()];
    try {
      const [account, open] = await Promise.all([as("GET", "/v1/account"), as("GET", "/v1/orders")]);
      const { symbol } = chosenMarket();
      const held = account.positions.find((each) => each.symbol === symbol)?.qty ?? 0;
      const more = open.length > MOST_ORDERS ? ` The latest ${MOST_ORDERS} of ${f.whole(open.length)} orders:` : "";
      setText(who, `${account.name} holds ${f.amountOf(held, chosenMarket())}. Profit ${f.signed(profit(account)).text}.${more}`);
      orders.show(
        open.slice(-MOST_ORDERS).map((order) => [
          { text: order.id, style: "wrap" },
          { text: `${order.side} ${order.left} ${f.marketName(order)} at ${order.price ?? "market"}${waitsFor(order)}`, style: "wrap" },
          { text: "Cancel", label: `Cancel ${order.id}`, action: cancel(order) },
        ]),
      );
      // An account with very many orders is asked less often.
      readAt = performance.now() + open.length;
    } catch (error) {
      if (error.code === "unauthorized") {
        keys.set("key", null);
        attempt(() => Promise.reject(error));
      }
    } finally {
      busy = false;
    }
  }

  const guest = button("Open an account", () => attempt(openAccount));
  const signedOut = form(() => attempt(() => signIn(key.value.trim())), field("API key", key, "wide"), submit("Use this key"), guest);
  // Enter in a field presses a form's first button. This one is disabled, so Enter never picks a side.
  const guard = el("button", { disabled: true, hidden: true });
  const fields = [field(units, qty), field("Price", price), field("Stands", tif), field("Order ID", id)];
  const signedIn = el("div", {}, form((side) => attempt(() => place(side)), guard, ...fields, submit("Buy", "buy"), submit("Sell", "sell")));
  const account = el("div", {}, who, orders.node, button("Change account", () => keys.set("key", null)));
  return {
    node: el("details", { className: "card", open: true }, title, signedOut, signedIn, result, account),
    show() {
      const hasKey = Boolean(keys.get("key"));
      setText(title, `Trade ${chosenMarket().name}`);
      setText(units, `${f.unit(chosenMarket())}s`);
      qty.defaultValue = usualQty(chosenMarket());
      [signedOut.hidden, signedIn.hidden, account.hidden, guest.hidden] = [hasKey, !hasKey, !hasKey, !state.operator];
      if (hasKey && !busy && (!readAt || performance.now() - readAt > 1000)) refresh();
    },
  };
}
