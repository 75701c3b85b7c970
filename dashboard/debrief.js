// Why one player won or lost a round.

import { call, keys } from "./api.js";
import { chart } from "./charts.js";
import { classed, el, field, note, outcome, region, setOptions, table, toolbar } from "./dom.js";
import * as f from "./format.js";
import { own } from "./own.js";
import { titleOf } from "./scoreboard.js";
import { marketOf, state } from "./store.js";

const PATIENCE_MS = 300_000;

function grid([headings, ...rows]) {
  const { node, show } = table(headings, "");
  show(rows);
  return node;
}

function fillRows(fills) {
  const line = ([ts_us, symbol, side, units, price, worth, whom]) => {
    const market = marketOf({ symbol });
    return [f.clock(ts_us), { text: `${side} ${f.amountOf(units / market.lot, market)}`, style: side === "buy" ? "up" : "down" }, f.price(price, market), f.price(worth, market), whom];
  };
  return fills.length ? [grid([["Time", "Fill", "Price", "Worth", "With"], ...fills.map(line)])] : [];
}

export function debrief() {
  const { node: result, attempt } = outcome();
  const [round, whose, body] = [el("select", { "aria-label": "Round", onchange: state.redraw }), el("select", { onchange: state.redraw }), el("div")];
  const [profit, player] = [chart("Profit over the round", 170, { timed: "since" }), field("Player", whose)];
  const node = classed("debrief", region("Debrief", toolbar(el("h2", {}, "Debrief"), player, round), result, body));
  let [askedFor, points, newest] = ["", [], 0];

  async function load(wanted, account) {
    points = [];
    body.replaceChildren(note("Working it out…"));
    const how = state.operator ? { query: { account } } : { key: keys.get("key") };
    const answer = await call("GET", `/v1/rounds/${round.value}/debrief`, { ...how, patienceMs: PATIENCE_MS }).catch((error) => error);
    if (wanted !== askedFor) return;
    body.replaceChildren();
    if (answer instanceof Error) {
      if (answer.code !== "unknown_account") setTimeout(() => wanted === askedFor && (askedFor = ""), 10_000);
      throw answer;
    }
    points = answer.profit.map(([ts_us, y]) => [(ts_us - answer.profit[0][0]) / 1e6, y]);
    const blocks = answer.blocks.map((block) => (Array.isArray(block) ? grid(block) : el("p", {}, block)));
    body.append(...(points.length ? [profit.node] : []), ...blocks, ...fillRows(answer.fills));
  }

  function show() {
    const ended = state.board?.rounds.filter((each) => each.ended_us !== null) ?? [];
    setOptions(whose, (state.board?.players ?? []).map(({ account, name }) => [account, name]).sort((one, other) => one[1].localeCompare(other[1])));
    const account = state.operator ? whose.value : own.name;
    [node.hidden, player.hidden] = [!ended.length || !account, !state.operator];
    if (node.hidden) return;
    setOptions(round, ended.map((each) => [String(each.number), titleOf(each)]));
    if (ended.at(-1).number !== newest) round.value = newest = ended.at(-1).number;
    const wanted = `${round.value} ${account}`;
    if (wanted !== askedFor) attempt(() => load((askedFor = wanted), account));
    if (points.length) profit.show([{ name: "profit", points }]);
  }
  return { node, show, close: profit.destroy };
}
