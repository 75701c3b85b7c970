// Line charts, by uPlot. Series differ in their dashes as well as in colour.

import { el } from "./dom.js";
import uPlot from "./vendor/uPlot.esm.js";

const DASHES = [[], [6, 3], [2, 3], [9, 3, 2, 3]];
const MARKERS = ["solid", "dashed", "dotted", "dashed"];
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const number = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 9 });

function options(node, height, lines, { x, timed, before }) {
  const ink = { stroke: colour("faint"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const widest = (_, labels) => 16 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length));
  const pattern = (at) => (lines[at].dash ?? at) % DASHES.length;
  const xText = (value) => (timed ? (value ? `${number(value).replace("-", "−")} s` : "now") : number(value));
  return {
    width: node.clientWidth,
    height,
    cursor: { show: false },
    legend: { live: false, markers: { dash: (_, at) => MARKERS[pattern(at - 1)] } },
    padding: [8, 20, 0, 0],
    scales: {
      x: { time: false },
      y: {
        range: (_, low, high) => {
          const room = (high - low) * 0.08 || Math.abs(high) * 0.001 || 1;
          return low === null ? [0, 1] : [low >= 0 ? Math.max(0, low - room) : low - room, high + room];
        },
      },
    },
    axes: [
      { ...ink, size: 24, space: 64, label: x, labelSize: 16, labelFont: "12px system-ui", values: (_, xs) => xs.map(xText) },
      { ...ink, size: widest, values: (_, ys) => ys.map(number) },
    ],
    series: [
      {},
      ...lines.map(({ name, tone, fill, dots }, at) => ({
        label: name,
        stroke: colour(tone ?? `s${at % 6}`),
        fill: fill ? `${colour(tone)}33` : undefined,
        width: 1.5,
        dash: DASHES[pattern(at)],
        points: { show: Boolean(dots), size: 6 },
        paths: uPlot.paths.stepped({ align: before ? -1 : 1 }),
      })),
    ],
  };
}

// `show` takes lines of {name, points: [[x, y], ...]}. It rebuilds only if names or the theme change.
export function chart(description, height, settings = {}) {
  const node = el("div", { className: "chart", role: "img", "aria-label": description });
  node.dataset.blank = settings.blank ?? "Nothing has traded yet.";
  let [plot, builtFor] = [null, ""];
  function show(lines, range) {
    const wanted = [document.documentElement.dataset.theme, ...lines.map((line) => line.name)].join();
    if (!node.clientWidth) return;
    node.classList.toggle("blank", !lines.some(({ points }) => points.some(([, y]) => y !== null)));
    const filled = lines.map(({ points }) => (points.length ? points : [[range?.[0] ?? 0, null]]));
    const tables = filled.map((points) => [points.map(([x]) => x), points.map(([, y]) => y)]);
    const data = uPlot.join(tables);
    if (wanted !== builtFor) {
      plot?.destroy();
      [plot, builtFor] = [new uPlot(options(node, height, lines, settings), data, node), wanted];
    }
    plot.batch(() => {
      if (plot.width !== node.clientWidth) plot.setSize({ width: node.clientWidth, height });
      plot.setData(data);
      if (range) plot.setScale("x", { min: range[0], max: range[1] });
    });
  }
  return { node, show, destroy: () => plot?.destroy() };
}

// A chart of up to the last `seconds`, whose lines run on to now. It widens as there is more to show.
export function timeChart(description, height, seconds, blank) {
  const inner = chart(description, height, { timed: true, blank });
  function show(lines, now) {
    const known = Math.max(10, ...lines.map(({ points }) => now - (points[0]?.[0] ?? now)));
    const span = Math.min(seconds, 10 * Math.ceil(known / 10));
    const shifted = lines.map((line) => {
      const past = line.points.filter(([at]) => at < now).map(([at, y]) => [at - now, y]);
      const latest = line.points.at(-1);
      return { ...line, points: latest ? [...past, [0, latest[1]]] : [] };
    });
    inner.show(shifted, [-span, 0]);
  }
  return { ...inner, show };
}
