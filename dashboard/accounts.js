// Who holds what, who is winning, who has been closed out, and how slow each one's links are.

import { card, note, row, table } from "./dom.js";
import * as f from "./format.js";
import { inventoryChart } from "./inventories.js";
import { chosenMarket, fromFeed, fromGateway, marketOf, profit, shortName, state } from "./store.js";

const MOST_ROWS = 100;
const held = (account, symbol) => account?.positions.find((each) => each.symbol === symbol)?.qty ?? 0;

function holders(symbol, hasHeld) {
  const bots = new Map(state.bots.map((bot) => [bot.account, bot]));
  return state.accounts
    .filter((account) => !["house:fees", "house:settlement"].includes(account.name))
    .filter(({ name, positions }) => hasHeld(name) || bots.get(name)?.symbol === symbol || positions.some((each) => each.symbol === symbol))
    .slice(0, MOST_ROWS)
    .map((account) => {
      const bot = bots.get(account.name);
      return { name: account.name, kind: bot?.name ?? account.name, qty: held(account, symbol), limit: bot?.limit };
    });
}

function inventoryRow({ name, qty, limit }, largest, symbol) {
  const units = (lots) => f.units(lots, chosenMarket());
  const over = limit && Math.abs(qty) >= limit;
  const cell = { ...f.signed(qty, units), bar: [0.5, 0.5 + Math.max(-1, Math.min(1, qty / (limit ?? largest))) / 2] };
  const used = limit ? `${Math.round((100 * Math.abs(qty)) / limit)}%` : null;
  return [{ text: shortName(name, symbol), style: "wrap" }, cell, limit && `±${units(limit)}`, { text: used, style: over ? "alarm" : "" }];
}

function leaderboardRows() {
  const ranked = state.accounts.filter(({ name }) => name !== "house:settlement").map((account) => [account, profit(account)]).sort((one, other) => other[1] - one[1]);
  return ranked.slice(0, MOST_ROWS).map(([account, gain], at) => [
    { text: `${at + 1}. ${shortName(account.name)}${account.killed ? " (killed)" : ""}`, style: "wrap" },
    f.signed(gain),
    f.money(account.margin_used),
    account.equity > 0 ? `${((100 * account.margin_used) / account.equity).toFixed(1)}%` : null,
  ]);
}

function linkRows(links) {
  const byAccount = Map.groupBy(links, (link) => link.account ?? { sip: "the SIP", public_feed: "anonymous feed" }[link.link]);
  const cell = (own, ...names) => {
    const link = own.find((each) => names.includes(each.link));
    return link ? `${f.delayText(link.setting)} → ${f.duration(link.measured_us) ?? "idle"}` : null;
  };
  return [...byAccount].sort(([one], [other]) => one.localeCompare(other, "en", { numeric: true })).slice(0, MOST_ROWS).map(([name, own]) => [
    { text: shortName(name), style: "wrap" },
    cell(own, "order"),
    cell(own, "report"),
    cell(own, "feed", "sip", "public_feed"),
  ]);
}

export function accountsView() {
  const { symbol } = chosenMarket();
  const paths = inventoryChart(symbol);
  const inventories = table(["Account", "Position", "Limit", "Used"], `Nobody holds ${symbol}.`);
  const leaders = table(["Account", "Profit", "Margin used", "Of equity"], "There are no accounts.");
  const closures = table(["Account", "Time", "Position", "Trigger", "State"]);
  const liquidations = card("Liquidations", closures.node);
  const latency = table(["Account", "Order", "Report", "Feed"], "No link has been used.");
  let [links, called, readAt] = [[], [], -Infinity];
  return {
    nodes: [
      row(
        paths.node,
        card("Against their limits", note("A bar that fills its half of the cell is at the limit."), inventories.node),
      ),
      row(card("Leaderboard", leaders.node), liquidations),
      card("Latency", note("As set → as measured, by the median of the latest messages."), latency.node),
    ],
    close: paths.close,
    showsAccounts: true,
    periodMs: 100,
    async read() {
      if (performance.now() - readAt > 500) {
        const asked = [fromGateway("/v1/admin/closures"), fromGateway("/v1/admin/links"), fromFeed("/v1/admin/feed-links")];
        const [, latest, ...readings] = await Promise.all([paths.read(), ...asked]);
        [called, links, readAt] = [latest, readings.flat(), performance.now()];
      }
    },
    show() {
      const own = holders(symbol, paths.follows);
      const largest = Math.max(1, ...own.map(({ qty }) => Math.abs(qty)));
      inventories.show(own.map((holder) => inventoryRow(holder, largest, symbol)));
      paths.show(own);
      leaders.show(leaderboardRows());
      liquidations.hidden = !called.length;
      closures.show(
        called.toReversed().map((call) => [
          { text: shortName(call.account), style: "wrap" },
          f.clock(call.ts_us),
          f.signed(call.qty, (lots) => f.amountOf(lots, marketOf(call))).text,
          String(Number(Number(call.trigger_price).toPrecision(6))),
          call.deficit === null ? { text: "closing", style: "alarm" } : Number(call.deficit) ? `owes ${f.money(call.deficit)}` : "closed",
        ]),
      );
      latency.show(linkRows(links));
    },
  };
}
