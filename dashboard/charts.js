// Charts, by uPlot. Series differ in their dashes, or have their names beside them, as well as in colour.

import { el } from "./dom.js";
import uPlot from "./vendor/uPlot.esm.js";

const DASHES = [[], [6, 3], [2, 3], [9, 3, 2, 3]];
const MARKERS = ["solid", "dashed", "dotted", "dashed"];
const SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400];
const [NAME_PX, NAME_ROOM_PX] = [14, 92];

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const number = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 9 }).replace("-", "−");
export const font = (weight = 400) => `${weight} ${12 * devicePixelRatio}px system-ui, sans-serif`;
const ink = () => ({ stroke: colour("faint"), grid: { stroke: `${colour("line")}99`, width: 1 }, ticks: { show: false } });
const widest = (_, labels) => 14 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length));
const ago = (s) => (!s ? "now" : s % 60 ? `${number(s)} s` : `${number(s / 60)} min`);

// Draws each mark as a line. Those close together share a label.
function drawMarks(plot, marks) {
  const { ctx, bbox } = plot;
  const groups = [];
  for (const { at, text } of marks) {
    const x = plot.valToPos(at, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    if (groups.length && x - groups.at(-1).x < 6 * devicePixelRatio) groups.at(-1).texts.add(text);
    else groups.push({ x, texts: new Set([text]) });
  }
  Object.assign(ctx, { strokeStyle: colour("text"), fillStyle: colour("text"), lineWidth: devicePixelRatio, font: font(600), textBaseline: "top", textAlign: "left" });
  const ends = [0, 0, 0];
  for (const { x, texts } of groups) {
    ctx.setLineDash([3 * devicePixelRatio, 3 * devicePixelRatio]);
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
    const text = [...texts].join(", ");
    const [width, gap] = [ctx.measureText(text).width, 4 * devicePixelRatio];
    const left = x + gap + width > bbox.left + bbox.width ? x - gap - width : x + gap;
    const line = ends.findIndex((end) => end < left);
    if (line < 0) continue;
    ends[line] = left + width + gap;
    ctx.fillText(text, left, bbox.top + line * NAME_PX * devicePixelRatio);
  }
  ctx.setLineDash([]);
}

// Writes each line's name at its end, moved apart where they would overlap.
function drawNames(plot, lines) {
  const { ctx, bbox } = plot;
  const gap = NAME_PX * devicePixelRatio;
  const names = lines.flatMap((line, at) => (line.points.length ? [{ ...line, at, y: plot.valToPos(line.points.at(-1)[1], "y", true) }] : []));
  names.sort((one, other) => one.y - other.y).forEach((each, at) => (each.y = Math.max(each.y, at ? names[at - 1].y + gap : bbox.top)));
  names.toReversed().reduce((below, each) => (each.y = Math.min(each.y, below - gap)), bbox.top + bbox.height + gap);
  Object.assign(ctx, { font: font(600), textBaseline: "middle", textAlign: "left" });
  for (const { name, tone, at, y } of names) {
    ctx.fillStyle = colour(tone ?? `s${at % 6}`);
    ctx.fillText(name, bbox.left + bbox.width + 5 * devicePixelRatio, y, (NAME_ROOM_PX - 5) * devicePixelRatio);
  }
}

function options(node, height, lines, { x, timed, before, named }, latest) {
  const pattern = (at) => (lines[at].dash ?? at) % DASHES.length;
  function range(_, least, most) {
    const [low, high] = latest.heights ?? [least, most];
    const room = (high - low) * 0.08 || Math.abs(high) * 0.001 || 1;
    return low === null ? [0, 1] : [low >= 0 && !named ? Math.max(0, low - room) : low - room, high + room];
  }
  function draw(plot) {
    plot.ctx.save();
    drawMarks(plot, latest.marks ?? []);
    if (named) drawNames(plot, latest.lines);
    plot.ctx.restore();
  }
  const times = timed ? { incrs: SECONDS, values: (_, xs) => xs.map(timed === "since" ? (s) => `${number(s)} s` : ago) } : {};
  return {
    width: node.clientWidth,
    height,
    cursor: { show: false },
    legend: { show: !named, live: false, markers: { dash: (_, at) => MARKERS[pattern(at - 1)] } },
    padding: [8, named ? NAME_ROOM_PX : 20, 0, 0],
    scales: { x: { time: false }, y: { range } },
    hooks: { draw: [draw] },
    axes: [
      { ...ink(), size: 24, space: 64, label: x, labelSize: 16, labelFont: "12px system-ui", values: (_, xs) => xs.map(number), ...times },
      { ...ink(), size: widest, values: (_, ys) => ys.map(number) },
    ],
    series: [
      {},
      ...lines.map(({ name, tone, fill }, at) => ({
        label: name,
        stroke: colour(tone ?? `s${at % 6}`),
        fill: fill ? `${colour(tone)}33` : undefined,
        width: named ? 2 : 1.5,
        dash: DASHES[pattern(at)],
        points: { show: false },
        paths: uPlot.paths.stepped({ align: before ? -1 : 1 }),
      })),
    ],
  };
}

// `show` takes lines of {name, points: [[x, y], ...]}. It rebuilds only if names or the theme change.
// Without a `height` it fills its node.
export function chart(description, height, settings = {}) {
  const node = el("div", { className: height ? "chart" : "chart filling", role: "img", "aria-label": description });
  node.dataset.blank = settings.blank ?? "Nothing has traded yet.";
  const latest = {};
  let [plot, builtFor] = [null, ""];
  function show(lines, range, { marks, heights } = {}) {
    const wanted = [document.documentElement.dataset.theme, ...lines.map((line) => line.name + line.tone)].join();
    if (!node.clientWidth) return;
    Object.assign(latest, { lines, marks, heights });
    node.classList.toggle("blank", !lines.some(({ points }) => points.some(([, y]) => y !== null)));
    const filled = (lines.length ? lines : [{ points: [] }]).map(({ points }) => (points.length ? points : [[range?.[0] ?? 0, null]]));
    const data = uPlot.join(filled.map((points) => [points.map(([x]) => x), points.map(([, y]) => y)]));
    const size = { width: node.clientWidth, height: height || node.clientHeight - 28 };
    if (wanted !== builtFor || !plot) {
      plot?.destroy();
      [plot, builtFor] = [new uPlot(options(node, size.height, lines, settings, latest), data, node), wanted];
    }
    plot.batch(() => {
      if (plot.width !== size.width || plot.height !== size.height) plot.setSize(size);
      plot.setData(data);
      if (range) plot.setScale("x", { min: range[0], max: range[1] });
    });
  }
  return { node, show, destroy: () => plot?.destroy() };
}

// How many seconds to show of a past that is `known` long. It widens as there is more.
export const widened = (known, most) => Math.min(most, 10 * Math.ceil(Math.max(known, 10) / 10));

// A chart of up to the last `seconds`, whose lines run on to now.
export function timeChart(description, height, settings = {}) {
  const inner = chart(description, height, { timed: true, ...settings });
  function show(lines, now, seconds, { marks = [], heights } = {}) {
    const span = widened(Math.max(...lines.map(({ points }) => now - (points[0]?.[0] ?? now))), seconds);
    const shifted = lines.map((line) => {
      const first = Math.max(0, line.points.findLastIndex(([at]) => at <= now - span));
      const past = line.points.slice(first).filter(([at]) => at < now).map(([at, y]) => [Math.max(-span, at - now), y]);
      const latest = line.points.at(-1);
      return { ...line, points: latest ? [...past, [0, latest[1]]] : [] };
    });
    inner.show(shifted, [-span, 0], { heights, marks: marks.map(({ at, text }) => ({ at: at - now, text })) });
  }
  return { ...inner, show };
}

// Axes of time and price that fill their node, for `paint` to draw on. `point` hears of the pointer.
export function priceCanvas(description, timeText, paint, point) {
  const node = el("div", { className: "chart filling", role: "img", "aria-label": description });
  node.dataset.blank = "Nothing has been quoted or traded yet.";
  let [plot, theme, ranges] = [null, "", null];
  function draw(own) {
    const { ctx, bbox } = own;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    paint(ctx, (at) => own.valToPos(at, "x", true), (price) => own.valToPos(price, "y", true), bbox);
    ctx.restore();
  }
  const setCursor = (own) => point(own.cursor.left < 0 ? null : [own.posToVal(own.cursor.left, "x"), own.posToVal(own.cursor.top, "y")]);
  const settings = () => ({
    legend: { show: false },
    padding: [6, 0, 0, 4],
    cursor: { drag: { x: false, y: false }, points: { show: false } },
    scales: { x: { time: false, range: () => ranges[0] }, y: { range: () => ranges[1] } },
    hooks: { draw: [draw], setCursor: [setCursor] },
    axes: [
      { ...ink(), size: 24, space: 76, incrs: SECONDS, values: (_, xs) => xs.map((at) => (at < ranges[0][0] + (ranges[0][1] - ranges[0][0]) / 16 ? "" : timeText(at))) },
      { ...ink(), side: 1, size: widest, values: (_, ys) => ys.map(number) },
    ],
    series: [{}, { paths: () => null, points: { show: false } }],
  });
  function show(times, prices) {
    node.classList.toggle("blank", !prices);
    const size = { width: node.clientWidth, height: node.clientHeight };
    if (!prices || !size.width) return;
    ranges = [times, prices];
    if (theme !== document.documentElement.dataset.theme) {
      plot?.destroy();
      [plot, theme] = [new uPlot({ ...settings(), ...size }, ranges, node), document.documentElement.dataset.theme];
    }
    plot.batch(() => {
      if (plot.width !== size.width || plot.height !== size.height) plot.setSize(size);
      plot.setData(ranges);
    });
  }
  return { node, show, destroy: () => plot?.destroy() };
}
