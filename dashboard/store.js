// What the page knows, and how it keeps that fresh.
//
// Market data and the scoreboard are pushed at a fixed pace, so neither the page's work nor the
// exchange's grows with the rate of orders. Only the operator's page polls.

import { call, follower, keys, stream } from "./api.js";
import { marketName, spoken } from "./format.js";

export const SPANS_S = { "1m": 60, "5m": 300, "30m": 1800 };
export const COLUMNS = 240;
const [RETRY_MS, PATIENCE_MS, SILENCE_MS] = [1000, 8000, 20_000];

export const state = {
  about: null,
  now: 0,
  markets: [],
  columns: new Map(), // By market, over the chosen span.
  book: null, // The latest column of the market that is watched.
  recent: { trades: [], calls: [], halts: [] },
  span: "1m",
  board: null,
  accounts: [],
  bots: [],
  operator: false,
  tokenRefused: false,
  problems: { gateway: null, feed: null },
  lag: null,
  chosen: "",
  redraw: () => {},
};

export const problem = () => state.problems.gateway ?? state.problems.feed;
export const chosenMarket = () => state.markets.find((market) => market.name === state.chosen) ?? state.markets[0];
export const marketOf = ({ symbol }) => state.markets.find((market) => market.symbol === symbol) ?? { symbol, lot: "1", tick: "0.01" };
export const columnsOf = (market) => state.columns.get(market.name) ?? [];
export const feedKey = () => (state.operator ? keys.get("token") : keys.get("key"));
export const fromFeed = (path, query) =>
  call("GET", (state.about.feed_url ?? "").replace(/\/$/, "") + path, { query, patienceMs: PATIENCE_MS });
export const fromGateway = (path, query) => call("GET", path, { query, patienceMs: PATIENCE_MS });

// Positions count at the public value where there is one, as in the terminal's table.
export function profit(account) {
  let total = Number(account.profit);
  for (const held of account.positions) {
    const value = Number(marketOf(held).value);
    if (held.qty && value) total += held.qty * held.lot * (value - held.average_price) - held.unrealised;
  }
  return total;
}

// "maker.ACME.main.2" reads better as "maker 2", with its symbol where there are several.
export function shortName(name, symbol = null) {
  const bot = state.bots.find((each) => each.account === name);
  if (!bot || !name.startsWith(`${bot.name}.`)) return state.board?.players.find((each) => each.account === name)?.name ?? name;
  const elsewhere = state.bots.some((each) => (each.symbol === bot.symbol ? each.venue !== bot.venue : !symbol));
  return `${spoken(bot.name)} ${name.split(".").pop()}${elsewhere ? `, ${marketName(bot)}` : ""}`;
}

let [heardAt, attempt] = [0, 0];

function forget(key) {
  if (key === keys.get("token")) [state.operator, state.tokenRefused] = [false, true];
  keys.set(key === keys.get("token") ? "token" : "key", null);
}

const followFeed = follower(([watch]) => {
  let isNew = true;
  [state.book, state.recent, state.columns, heardAt] = [null, { trades: [], calls: [], halts: [] }, new Map(), performance.now()];
  function onFrame(frame) {
    if (frame.type === "error") {
      if (frame.code === "unauthorized") forget(watch.key);
      if (frame.code.startsWith("unknown")) state.markets = [];
      return state.redraw();
    }
    if (isNew) state.columns = new Map();
    [isNew, heardAt, state.now, state.problems.feed] = [false, performance.now(), frame.ts_us / 1e6, null];
    state.markets = frame.markets?.map((market) => ({ ...market, name: marketName(market) })) ?? state.markets;
    state.recent = frame.recent ?? state.recent;
    (watch.symbol ? [watch] : state.markets).map(marketName).forEach((name, at) => {
      state.columns.set(name, [...(state.columns.get(name) ?? []), ...(frame.columns[at] ?? [])].slice(-COLUMNS));
    });
    if (watch.symbol) state.book = frame.latest ?? state.columns.get(marketName(watch)).at(-1);
    state.redraw();
  }
  function onDrop() {
    const apart = `the feed at ${state.about.feed_url} did not answer; is it running with --allow-origin ${location.origin}?`;
    [isNew, state.problems.feed] = [true, state.about.feed_url ? apart : "the exchange did not answer"];
    state.redraw();
  }
  return stream(state.about.feed_url, "/dashboard/feed", watch, onFrame, onDrop);
});

const followBoard = follower(() => stream(null, "/dashboard/scoreboard", null, (board) => ((state.board = board), state.redraw())));

// With a market it gets that one's book, and otherwise the prices of all. A hidden tab gets nothing.
export function watch(market) {
  if (!state.about) return;
  const resting = document.hidden && state.markets.length > 0;
  // A phone that has changed networks may never be told that its sockets are dead.
  if (!resting && heardAt && performance.now() - heardAt > SILENCE_MS) attempt += 1;
  followFeed(resting ? null : [{ key: feedKey(), symbol: market?.symbol, venue: market?.venue, span: state.span }, attempt]);
  followBoard(resting || !state.about.has_room ? null : attempt);
}

export const attempts = () => attempt;

let [botsReadAt, accountsReadAt] = [-Infinity, -Infinity];

async function readAsOperator(view) {
  if (performance.now() - botsReadAt > 700 || !state.operator) {
    state.bots = await fromGateway("/v1/admin/bots");
    state.lag = (await fromGateway("/v1/admin/lag")).warning;
    botsReadAt = performance.now();
  }
  if (view?.showsAccounts || performance.now() - accountsReadAt > 5000 || !state.operator) {
    state.accounts = await fromGateway("/v1/admin/accounts");
    accountsReadAt = performance.now();
  }
  [state.operator, state.tokenRefused] = [true, false];
}

async function read(view) {
  try {
    if (problem() || !state.about) state.about = await fromGateway("/v1/about");
    state.operator &&= Boolean(keys.get("token"));
    if (keys.get("token")) await readAsOperator(view);
    await view?.read?.();
    state.problems.gateway = null;
  } catch (error) {
    if (error.code === "unauthorized" || error.code === "forbidden") forget(keys.get("token"));
    else state.problems.gateway = error.message;
  }
}

// The open view's `read` gets what only it needs. A slow exchange is asked less often.
export async function keepFresh(openView) {
  for (let first = true; ; first = false) {
    const began = performance.now();
    if (first || !document.hidden) {
      await read(openView());
      if (first || problem() || openView()?.read || performance.now() - heardAt > 500) state.redraw();
    }
    const took = performance.now() - began;
    const wait = problem() ? RETRY_MS : Math.max((openView()?.periodMs ?? 250) - took, Math.min(2 * took, RETRY_MS));
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}
