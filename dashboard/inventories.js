// A few traders' positions in one symbol, over time.

import { part } from "./api.js";
import { timeChart } from "./charts.js";
import { el, region, tabs, toolbar } from "./dom.js";
import { chosenMarket, fromGateway, shortName, SPANS_S, state } from "./store.js";

const [MOST_LINES, CLOSE_UP_S] = [6, 5];
const WINDOWS_S = { [`${CLOSE_UP_S}s`]: CLOSE_UP_S, ...SPANS_S };
const now = () => performance.now() / 1000;
let chosen = "1m";

// The first of every kind of trader, then the second of each, and so on. One that holds far more
// than any limit is left out, since it would flatten the others.
function charted(holders) {
  const reach = 4 * Math.max(0, ...holders.map(({ limit }) => limit ?? 0)) || Infinity;
  const near = holders.filter(({ qty, limit }) => limit || Math.abs(qty) <= reach);
  const kinds = [...Map.groupBy(near, (holder) => holder.kind).values()];
  const ranked = kinds.flatMap((own) => own.map((holder, rank) => ({ ...holder, rank })));
  const first = new Set(ranked.toSorted((one, other) => one.rank - other.rank).slice(0, MOST_LINES));
  return ranked.filter((holder) => first.has(holder));
}

// The gateway has a point for each second. The page adds finer ones for the close-up.
export function inventoryChart(symbol) {
  const title = `Inventories of ${symbol}`;
  const paths = timeChart(title, 230, { blank: `Nobody holds ${symbol}.` });
  const windows = tabs(Object.keys(WINDOWS_S), chosen, (each) => ((chosen = each), state.redraw()));
  const node = region(title, toolbar(el("h2", {}, title), windows), paths.node);
  const [kept, fine] = [new Map(), new Map()];
  let lastUs = 0;

  async function read() {
    const { now_us, times_us, positions } = await fromGateway(`/v1/admin/inventories/${part(symbol)}`, { since_us: lastUs + 1 });
    for (const [name, lots] of Object.entries(positions)) {
      const times = times_us.slice(times_us.length - lots.length);
      const points = lots.map((qty, at) => [now() - (now_us - times[at]) / 1e6, qty]);
      kept.set(name, [...(kept.get(name) ?? []), ...points].slice(-SPANS_S["30m"]));
    }
    lastUs = times_us.at(-1) ?? lastUs;
  }

  function lineOf({ name, qty }) {
    fine.set(name, [...(fine.get(name) ?? []).filter(([at]) => at > now() - CLOSE_UP_S), [now(), qty]]);
    const latest = fine.get(name).slice(WINDOWS_S[chosen] === CLOSE_UP_S ? 0 : -1);
    const points = [...kept.get(name).filter(([at]) => at < latest[0][0]), ...latest];
    return { name: shortName(name, symbol), points: points.map(([at, lots]) => [at, lots * chosenMarket().lot]) };
  }

  function show(holders) {
    const lines = charted(holders.filter(({ name }) => kept.has(name))).map(lineOf);
    paths.show(lines.length ? lines : [{ name: "nobody", points: [] }], now(), WINDOWS_S[chosen]);
  }
  return { node, read, show, follows: (name) => kept.has(name), close: paths.destroy };
}
