// Where a book's prices are, by measures that one far order does not move.

const FAR = 0.25; // A price this share away from the rest is no guide to the market.

export function quantile(values, share) {
  const sorted = values.toSorted((one, other) => one - other);
  return sorted[Math.floor((sorted.length - 1) * share)];
}

const usualStep = (values) => quantile(values.slice(1).map((value, at) => Math.abs(value - values[at])), 0.5);

// Whether each step goes a good part of the way across the whole range, as no trend does.
export const isNoise = (values) => values.length > 12 && usualStep(values) > (quantile(values, 0.9) - quantile(values, 0.1)) / 5;

// The median of the best prices, the last trade and the value, or null if there is none of them.
export function centreOf({ bids, asks, last, value }) {
  const known = [bids[0]?.[0], asks[0]?.[0], last, value].filter(Boolean).sort((one, other) => one - other);
  if (!known.length) return null;
  const [low, high] = [known[(known.length - 1) >> 1], known[known.length >> 1]];
  return high - low > FAR * high && (last || value) ? Math.min(high, Math.max(low, value || last)) : (low + high) / 2;
}

// How far from the centre most of the best levels lie.
export function reachOf(column, tick, levels = 10) {
  const centre = centreOf(column);
  const all = [...column.bids.slice(0, levels), ...column.asks.slice(0, levels)].map(([price]) => Math.abs(price - centre));
  const away = column.last || column.value ? all.filter((each) => each < FAR * centre) : all;
  return Math.max(4 * tick, away.length ? Math.min(Math.max(...away), 3 * Math.max(tick, quantile(away, 0.5))) : 0);
}

// Where to look now, and how far. Where prices only leap about, it is where they have been of late.
export function focusOf(columns, book, tick, levels) {
  const lately = [...columns.slice(-60), book].filter((column) => column.bids?.length || column.asks?.length);
  const centres = lately.map(centreOf);
  const reach = quantile(lately.map((column) => reachOf(column, tick, levels)), 0.5) ?? 4 * tick;
  const leap = usualStep(centres);
  return isNoise(centres) && leap > reach / 5 ? [quantile(centres, 0.5), reach + 2 * leap] : [centreOf(book), reach];
}

// The smallest of 1, 2, 5, 10, 20 and so on that is `least` or more.
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, least)));
  return power * [1, 2, 5, 10].find((each) => each * power >= least - 1e-9);
}

// Keeps a range for as long as it holds what is wanted and is not much too wide, so that it seldom jumps.
export function steadyRange(before, [low, high]) {
  if (before && before[0] <= low && high <= before[1] && before[1] - before[0] < 1.7 * (high - low)) return before;
  return [Math.max(0, low - (high - low) * 0.1), high + (high - low) * 0.1];
}
