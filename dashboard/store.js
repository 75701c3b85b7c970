// What the page knows, and the polling that keeps it fresh.
//
// It polls, and does not subscribe, so that neither the page's work nor the exchange's grows with
// the rate of orders. Every series is cut to a window.

import { call, keys } from "./api.js";
import { marketName } from "./format.js";

export const WINDOW_S = 60;
const RETRY_MS = 1000;
const PATIENCE_MS = 8000;

export const state = {
  about: null,
  now: 0,
  markets: [],
  accounts: [],
  bots: [],
  operator: false,
  tokenRefused: false,
  problem: null,
  lag: null,
  chosen: "",
};
const series = new Map();

export const chosenMarket = () =>
  state.markets.find((market) => market.name === state.chosen) ?? state.markets[0];
export const fromFeed = (path, query) =>
  call("GET", (state.about.feed_url ?? "").replace(/\/$/, "") + path, { query, patienceMs: PATIENCE_MS });
export const fromGateway = (path, query) => call("GET", path, { query, patienceMs: PATIENCE_MS });

// The points of a named series, oldest first. Each begins with its time in seconds.
export function points(name) {
  if (!series.has(name)) series.set(name, []);
  return series.get(name);
}

export function record(name, point) {
  const own = points(name);
  while (own.length && own.at(-1)[0] >= point[0]) own.pop();
  own.push(point);
  // One point before the window is kept, for the line to start from.
  while (own.length > 1 && own[1][0] < point[0] - WINDOW_S) own.shift();
}

// Positions count at the public value where there is one, as in the terminal's table.
export function profit(account) {
  let total = Number(account.profit);
  for (const held of account.positions) {
    const value = Number(state.markets.find((market) => market.symbol === held.symbol)?.value);
    if (held.qty && value) total += held.qty * held.lot * (value - held.average_price) - held.unrealised;
  }
  return total;
}

async function readMarkets() {
  const since_us = Math.max(0, Math.round((state.now - 1) * 1e6));
  const [markets, tape] = await Promise.all([fromFeed("/v1/markets"), fromFeed("/v1/tape", { since_us })]);
  state.now = tape.ts_us / 1e6;
  state.markets = markets.slice(0, tape.markets.length).map((market, at) => {
    const [name, own] = [marketName(market), tape.markets[at]];
    for (const bar of own.bars) {
      // The extreme that is further from the close comes first, so that a spike is not lost.
      const extreme = bar.high - bar.last > bar.last - bar.low ? bar.high : bar.low;
      record(`price ${name}`, [bar.ts_us / 1e6, Number(extreme)]);
      record(`price ${name}`, [bar.ts_us / 1e6 + 0.1, Number(bar.last)]);
    }
    if (!points(`price ${name}`).length && market.last) record(`price ${name}`, [state.now - 1, +market.last]);
    if (market.value) record(`value ${name}`, [state.now, Number(market.value)]);
    return { ...market, name, tape: own };
  });
}

let botsReadAt = 0;

async function readAccounts() {
  state.operator &&= Boolean(keys.get("token"));
  if (!keys.get("token")) return;
  if (performance.now() - botsReadAt > 700 || !state.operator) {
    state.bots = await fromGateway("/v1/admin/bots");
    state.lag = (await fromGateway("/v1/admin/lag")).warning;
    botsReadAt = performance.now();
  }
  state.accounts = await fromGateway("/v1/admin/accounts");
  [state.operator, state.tokenRefused] = [true, false];
}

async function read(more) {
  let asking = "gateway";
  try {
    state.about = state.problem || !state.about ? await fromGateway("/v1/about") : state.about;
    await readAccounts();
    asking = "feed";
    await readMarkets();
    asking = "gateway";
    await more();
    state.problem = null;
  } catch (error) {
    if (error.code === "unauthorized" || error.code === "forbidden") {
      keys.set("token", null);
      [state.operator, state.tokenRefused] = [false, true];
    } else if (asking === "feed" && state.about.feed_url && !error.code) {
      state.problem = `the feed at ${state.about.feed_url} did not answer; is it running with --allow-origin ${location.origin}?`;
    } else {
      state.problem = error.message;
    }
  }
}

// `more` reads what only the open view needs, and `show` draws. A slow exchange is asked less often.
export async function keepFresh(more, show, periodMs) {
  for (let first = true; ; first = false) {
    const began = performance.now();
    if (first || !document.hidden) {
      await read(more);
      show();
    }
    const took = performance.now() - began;
    const wait = state.problem ? RETRY_MS : Math.max(periodMs() - took, Math.min(2 * took, RETRY_MS));
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}
