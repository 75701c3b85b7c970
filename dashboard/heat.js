// Resting liquidity over time as a heat map, with the trades on it.

import { colour, priceCanvas, widened } from "./charts.js";
import { el, note, setText } from "./dom.js";
import * as f from "./format.js";
import { own, ownOrders } from "./own.js";
import { centreOf, quantile, reachOf, roundStep, steadyRange } from "./scale.js";
import { COLUMNS, columnsOf, SPANS_S, state } from "./store.js";

const ROW_PX = 5;
const KEY = "Blue is bids and buys, and orange is asks and sells. Circles are trades.";
const TONES = { buy: "up", sell: "down", "": "faint" };
const bytes = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));

function priceRange(columns, tick) {
  const quoted = columns.filter((column) => centreOf(column));
  if (!quoted.length) return null;
  const reach = quantile(quoted.map((column) => reachOf(column, tick)), 0.7);
  const [centres, now] = [quoted.map(centreOf), quoted.at(-1)];
  return [Math.min(quantile(centres, 0.01) - reach, centreOf(now) - reach), Math.max(quantile(centres, 0.995) + reach, centreOf(now) + reach)];
}

// One pixel for each column and row, which the canvas then stretches.
function cells(columns, rowOf, rows) {
  const sums = [0, 1].map(() => new Float64Array(columns.length * rows));
  columns.forEach((column, at) => {
    [column.bids, column.asks].forEach((levels, side) => {
      for (const [price, qty] of levels) if (rowOf(price) >= 0 && rowOf(price) < rows) sums[side][rowOf(price) * columns.length + at] += qty;
    });
  });
  const sizes = sums.flatMap((side) => [...side.filter((qty, at) => qty && at % 3 === 0)]);
  const [large, tones, image] = [quantile(sizes, 0.97) ?? 1, [bytes("up"), bytes("down")], new ImageData(columns.length, rows)];
  for (let at = 0; at < sums[0].length; at++) {
    const side = Number(sums[1][at] > sums[0][at]);
    if (!sums[side][at]) continue;
    image.data.set(tones[side], 4 * at);
    image.data[4 * at + 3] = 25 + 185 * Math.min(1, sums[side][at] / large) ** 0.75;
  }
  const canvas = el("canvas", { width: columns.length, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function paintValue(ctx, x, y, columns) {
  const known = columns.filter((column) => column.value);
  const moves = known.slice(1).map((column, at) => Math.abs(y(column.value) - y(known[at].value)));
  if (quantile(moves, 0.5) > 20 * devicePixelRatio) return false; // It would only scribble over the book.
  Object.assign(ctx, { strokeStyle: colour("text"), lineWidth: devicePixelRatio });
  ctx.beginPath();
  known.forEach((column, at) => {
    if (at) ctx.lineTo(x(column.ts_us / 1e6), y(known[at - 1].value));
    ctx.lineTo(x(column.ts_us / 1e6), y(column.value));
  });
  if (known.length) ctx.lineTo(x(state.now), y(known.at(-1).value));
  ctx.stroke();
  return known.length > 0;
}

function paintTrades(ctx, x, y, columns, stepS, widthPx) {
  const largest = quantile(columns.flatMap((column) => column.trades.map(([, , qty]) => qty)), 0.98);
  const tones = Object.fromEntries(Object.entries(TONES).map(([taker, tone]) => [taker, colour(tone)]));
  const most = Math.min(6 * devicePixelRatio, widthPx / 130);
  Object.assign(ctx, { strokeStyle: colour("card"), lineWidth: devicePixelRatio });
  for (const column of columns) {
    for (const [taker, price, qty] of column.trades) {
      ctx.fillStyle = tones[taker];
      ctx.beginPath();
      ctx.arc(x(column.ts_us / 1e6 - stepS / 2), y(price), 1.5 * devicePixelRatio + most * Math.sqrt(Math.min(1.5, qty / largest)), 0, 7);
      ctx.fill();
      ctx.stroke();
    }
  }
}

function paintOwn(ctx, x, y, market, bbox) {
  const size = 6 * devicePixelRatio;
  Object.assign(ctx, { fillStyle: colour("text"), strokeStyle: colour("card") });
  for (const fill of own.fills.filter((each) => each.symbol === market.symbol && each.venue === market.venue)) {
    const [left, top, tip] = [x(fill.ts_us / 1e6), y(Number(fill.price)), fill.side === "buy" ? -size : size];
    ctx.beginPath();
    for (const [dx, dy] of [[0, tip], [size, -tip], [-size, -tip]]) ctx.lineTo(left + dx, top + dy);
    ctx.closePath();
    ctx.fill();
    ctx.stroke();
  }
  for (const order of ownOrders(market).slice(-100)) {
    ctx.fillRect(bbox.left + bbox.width - 4 * size, y(Number(order.price ?? order.stop_price)) - size / 4, 4 * size, size / 2);
  }
}

export function heatMap() {
  const caption = note();
  let [market, columns, range, step, pointer] = [null, [], null, 1, null];
  const stepS = () => SPANS_S[state.span] / COLUMNS;
  const rowPrice = (price) => Math.round(price / step) * step;

  function paint(ctx, x, y, bbox) {
    step = market.tick * roundStep(((range[1] - range[0]) / market.tick) * ((ROW_PX * devicePixelRatio) / bbox.height));
    const top = Math.ceil(range[1] / step);
    const rows = top - Math.floor(range[0] / step) + 1;
    const image = cells(columns, (price) => top - Math.round(price / step), rows);
    const [above, below] = [y((top + 0.5) * step), y((top - rows + 0.5) * step)];
    ctx.imageSmoothingEnabled = false;
    columns.forEach((column, at) => {
      const [from, to] = [column.ts_us / 1e6, at + 1 < columns.length ? columns[at + 1].ts_us / 1e6 : state.now].map((each) => Math.round(x(each)));
      if (to > from) ctx.drawImage(image, at, 0, 1, rows, from, above, to - from, below - above);
    });
    const hasValue = paintValue(ctx, x, y, columns);
    paintTrades(ctx, x, y, columns, stepS(), bbox.width);
    paintOwn(ctx, x, y, market, bbox);
    setText(caption, pointed() ?? `${KEY}${hasValue ? " The line is the value." : ""}${own.name ? " ▲▼ are yours." : ""}`);
  }

  function pointed() {
    const column = pointer && columns.findLast((each) => each.ts_us / 1e6 <= pointer[0]);
    if (!column) return null;
    const resting = (levels) => levels.reduce((sum, [price, qty]) => sum + (rowPrice(price) === rowPrice(pointer[1]) ? qty : 0), 0);
    const [bid, offered] = [column.bids, column.asks].map((levels) => f.units(resting(levels), market));
    return `${f.clock(column.ts_us)}, at ${f.price(rowPrice(pointer[1]), market)}: ${bid} bid, ${offered} offered.`;
  }

  const canvas = priceCanvas("Resting orders and trades over time", (at) => f.second(at * 1e6), paint, (at) => (pointer = at));
  function show(chosen) {
    [market, columns] = [chosen, columnsOf(chosen).filter((column) => column.bids)];
    // The newest book is drawn too, though its trades belong to a column that is still open.
    if (state.book && state.book.ts_us > columns.at(-1)?.ts_us) columns.push({ ...state.book, trades: [] });
    const wanted = priceRange(columns, Number(market.tick));
    range = wanted && steadyRange(range, wanted);
    canvas.show([state.now - widened(state.now - (columns[0]?.ts_us ?? Infinity) / 1e6, SPANS_S[state.span]), state.now], range);
  }
  return { nodes: [canvas.node, caption], show, close: canvas.destroy };
}
