// The account that this tab trades with, as its reports have told it.

import { call, follower, keys, stream } from "./api.js";
import * as f from "./format.js";
import { attempts, marketOf, state } from "./store.js";

const KEPT_FILLS = 100;

export const own = { name: null, seq: 0, cash: 0, funded: 0, positions: new Map(), orders: new Map(), fills: [], refusal: "", alarm: "", ended: null };
export const asOwner = (method, path, body, query) => call(method, path, { key: keys.get("key"), body, query });
export const ownScore = () => state.board?.players.find((score) => score.account === own.name);
export const ownOrders = ({ symbol, venue }) => [...own.orders.values()].filter((order) => order.symbol === symbol && order.venue === venue);

export function ownProfit() {
  let worth = own.cash - own.funded;
  for (const [symbol, { qty, price }] of own.positions) {
    const market = marketOf({ symbol });
    worth += qty * market.lot * (market.value ?? market.last ?? price);
  }
  return worth;
}

export function leave() {
  const isJoined = localStorage.getItem("key") === keys.get("key");
  if (!isJoined || confirm("Without its key you cannot come back to this account. Leave it?")) keys.set("key", null);
  state.redraw();
}

async function welcome({ account, orders, seq }) {
  Object.assign(own, { name: account.name, cash: Number(account.cash), funded: account.equity - account.profit, fills: [], refusal: "", alarm: "" });
  own.positions = new Map(account.positions.map((held) => [held.symbol, { qty: held.qty, price: Number(held.average_price) }]));
  own.orders = new Map(orders.map((order) => [order.id, order]));
  const fills = own.fills;
  fills.unshift(...(await asOwner("GET", "/v1/fills", null, { limit: KEPT_FILLS, before: seq + 1 }).catch(() => [])));
}

function fill(report) {
  const { qty: before, price } = own.positions.get(report.symbol) ?? { qty: 0, price: 0 };
  const change = report.side === "buy" ? report.qty : -report.qty;
  const qty = before + change;
  const average = before * change >= 0 ? (before * price + change * report.price) / qty : before * qty > 0 ? price : Number(report.price);
  own.positions.set(report.symbol, { qty, price: average });
  own.cash -= change * marketOf(report).lot * report.price + Number(report.fee);
  if (own.fills.push(report) > 2 * KEPT_FILLS) own.fills.splice(0, KEPT_FILLS);
  if (report.left) own.orders.get(report.id).left = report.left;
  else own.orders.delete(report.id);
}

// Nobody needs to be told why an order went that they cancelled, that could not rest, or that a round or a liquidation took.
const UNDERSTOOD = ["requested", "cancel_all", "amended", "ioc", "fok", "no_liquidity", "disconnect", "round", "margin_call"];

function cancelled({ id, reason, seq }) {
  const order = own.orders.get(id);
  if (!UNDERSTOOD.includes(reason)) own.ended = { ...order, reason, seq };
  own.orders.delete(id);
}

const HANDLERS = {
  welcome,
  fill,
  accepted: (report) => own.orders.set(report.id, { ...report, left: report.qty }),
  cancelled,
  margin_call(report) {
    own.alarm = `Liquidation: ${report.message}. Your open orders ${report.rule === "cross" ? "" : `in ${report.symbol} `}are cancelled.`;
  },
  position_closed({ symbol, deficit }) {
    const last = own.fills.findLast((each) => each.closure && each.symbol === symbol);
    const how = last ? `, by ${last.side === "buy" ? "buying" : "selling"} at ${last.price}` : "";
    const owed = Number(deficit) ? ` The account is ${f.money(Number(deficit))} short.` : "";
    own.alarm = `Your position in ${symbol} was liquidated${how}, because its margin ran out. Your open orders there were cancelled.${owed}`;
  },
  amended: ({ type, ...report }) => Object.assign(own.orders.get(report.id), report),
  triggered: (report) => (own.orders.get(report.id).triggered = true),
  deposit({ amount }) {
    own.cash += Number(amount);
    own.funded += Number(amount);
  },
  error({ code, message }) {
    own.refusal = message;
    if (code === "unauthorized") keys.set("key", null);
  },
};

const follow = follower(([api_key]) =>
  stream(null, "/v1/trade", { type: "login", api_key }, (messages) => {
    for (const message of messages) {
      HANDLERS[message.type]?.(message);
      own.seq = message.seq ?? own.seq;
    }
    state.redraw();
  }),
);
let followed = null;

export function followOwn() {
  const key = keys.get("key");
  if (key !== followed) Object.assign(own, { name: null, positions: new Map(), orders: new Map(), fills: [], alarm: "" });
  follow((followed = key) && [key, attempts()]);
}
