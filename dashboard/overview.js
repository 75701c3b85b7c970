// The first screen: each symbol's price, and who is winning in it.

import { timeChart } from "./charts.js";
import { el, figures, note, region, row, setText, table, toolbar } from "./dom.js";
import * as f from "./format.js";
import { spanTabs } from "./market.js";
import { isNoise } from "./scale.js";
import { COLUMNS, columnsOf, fromGateway, SPANS_S, state } from "./store.js";
import { alarm } from "./tape.js";

const [AVERAGED_S, KEPT_S] = [10, SPANS_S["30m"]];

function averaged(points, count) {
  let total = 0;
  return points.map(([at, y], index) => [at, (total += y - (points[index - count]?.[1] ?? 0)) / Math.min(index + 1, count)]).slice(count >> 1);
}

function priceLines(markets) {
  const stepS = SPANS_S[state.span] / COLUMNS;
  const count = Math.max(8, Math.round(AVERAGED_S / stepS));
  const of = (market, name) => columnsOf(market).filter((column) => column[name]).map((column) => [column.ts_us / 1e6, column[name]]);
  const value = of(markets[0], "value");
  const smooth = isNoise(value.map(([, y]) => y));
  const lines = markets.map((market, at) => {
    const name = markets.length > 1 ? `traded on ${market.venue}` : "traded price";
    // The extreme that is further from the close comes first, so that a spike is not lost.
    const spikes = columnsOf(market).filter(({ last }) => last).flatMap(({ ts_us, range, last }) => {
      const extreme = range && (range[1] - last > last - range[0] ? range[1] : range[0]);
      return [...(range ? [[ts_us / 1e6 - stepS / 2, extreme]] : []), [ts_us / 1e6, last]];
    });
    return { name, dash: 0, tone: `s${at % 5}`, points: smooth ? averaged(of(market, "last"), count) : spikes };
  });
  if (value.length) lines.push({ name: "public value", tone: "faint", dash: 1, points: smooth ? averaged(value, count) : value });
  return [lines, smooth ? `The value leaps about from one instant to the next, so these are averages over ${count * stepS} s.` : ""];
}

// Profit over time, as the gateway has kept it. Each read brings only what is new.
function profitHistory() {
  const [lines, tones] = [new Map(), new Map()];
  let [changes, lastUs, readAt] = [[], 0, -Infinity];
  async function read() {
    if (performance.now() - readAt < 1000) return;
    const answer = await fromGateway("/v1/admin/profits", { since_us: lastUs + 1 });
    for (const { name, symbol, is_bot, profits } of answer.lines) {
      const key = `${symbol} ${is_bot} ${name}`;
      const kind = state.bots.findIndex((bot) => bot.name === name);
      const line = lines.get(key) ?? { name: is_bot ? f.spoken(name) : name, symbol, kind: is_bot && kind >= 0 ? kind : Infinity, dash: is_bot ? 0 : 1, points: [] };
      const times = answer.times_us.slice(answer.times_us.length - profits.length);
      lines.set(key, { ...line, points: [...line.points, ...profits.map((profit, at) => [times[at] / 1e6, profit])].slice(-KEPT_S) });
    }
    [changes, lastUs, readAt] = [answer.changes, answer.times_us.at(-1) ?? lastUs, performance.now()];
  }
  // A type of trader has one colour in every chart.
  function toneOf(name) {
    for (const each of [...state.bots.map((bot) => f.spoken(bot.name)), name]) if (!tones.has(each)) tones.set(each, `s${tones.size % 6}`);
    return tones.get(name);
  }
  return {
    read,
    linesOf: (symbol) =>
      [...lines.values()].filter((line) => line.symbol === symbol && line.points.length).sort((one, other) => one.kind - other.kind || 0).map((line) => ({ ...line, tone: toneOf(line.name) })),
    marksOf: (symbol) => changes.filter((each) => (each.symbol ?? symbol) === symbol).map(({ ts_us, text }) => ({ at: ts_us / 1e6, text: f.spoken(text) })),
  };
}

function symbolCard(symbol, isAlone) {
  const markets = () => state.markets.filter((market) => market.symbol === symbol);
  const [badge, mode, rule, remark] = [el("span", { className: "badge" }), el("strong"), note(), note()];
  const numbers = figures("Price", "Spread", "Volume");
  const prices = timeChart(`The price of ${symbol}`, isAlone && !state.operator ? 420 : state.operator && !isAlone ? 150 : 190);
  const profits = timeChart(`Profit in ${symbol}, by type of trader`, isAlone ? 330 : 250, { named: true });
  const totals = table(["Trader", "Profit"], "");
  const links = markets().flatMap(({ name }, at) => [at ? ", " : "", el("a", { href: `#market/${encodeURIComponent(name)}` }, name)]);
  const [gains, path] = [state.operator ? [el("h3", {}, "Profit"), profits.node] : [], [el("h3", {}, "Price"), prices.node, remark]];
  const below = state.operator && isAlone ? [el("div", { className: "beside" }, el("div", {}, ...path), totals.node)] : [...path, totals.node];
  const parts = [el("div", { className: "summary" }, el("div", {}, el("h2", {}, ...links, badge), mode, rule), numbers.node), ...gains, ...below];
  function show(history, heights) {
    const [market] = markets();
    const [lines, marks, [paths, words]] = [history.linesOf(symbol), history.marksOf(symbol), priceLines(markets())];
    setText(badge, markets().map(alarm).find(Boolean) ?? "");
    setText(mode, [...new Set(markets().map((each) => f.modeName(each.mode)))].join(", "));
    setText(rule, f.RULES[market.mode] ?? "");
    setText(remark, words);
    numbers.show(market.last, f.spread(market), f.units(markets().reduce((sum, each) => sum + each.volume, 0), market));
    prices.show(paths, state.now, SPANS_S[state.span]);
    profits.show(lines, state.now, SPANS_S[state.span], { marks, heights });
    const largest = Math.max(1e-9, ...lines.map(({ points }) => Math.abs(points.at(-1)[1])));
    totals.show(lines.map(({ name, points }) => [{ text: name, style: "name" }, { ...f.signed(points.at(-1)[1]), bar: [0.5, 0.5 + points.at(-1)[1] / largest / 2] }]));
  }
  return { node: region(symbol, ...parts), show, close: () => (prices.destroy(), profits.destroy()) };
}

export function overview() {
  const [story, history] = [el("p", { className: "story" }), profitHistory()];
  const symbols = [...new Set(state.markets.map(({ symbol }) => symbol))];
  const cards = symbols.map((symbol) => symbolCard(symbol, symbols.length === 1));
  return {
    nodes: [toolbar(story, spanTabs()), row(...cards.map((each) => each.node)), note(state.operator ? "" : "Profits are shown to the operator.")],
    read: state.operator ? history.read : undefined,
    close: () => cards.forEach((each) => each.close()),
    show() {
      setText(story, state.about.description || "This scenario has no description.");
      // All charts of profit have one scale, so that the markets can be compared by eye.
      const heights = [0, 0];
      for (const { points } of symbols.flatMap(history.linesOf)) {
        for (const [, y] of points.slice(-SPANS_S[state.span] - 1)) heights.splice(0, 2, Math.min(heights[0], y), Math.max(heights[1], y));
      }
      for (const each of cards) each.show(history, heights);
    },
  };
}
