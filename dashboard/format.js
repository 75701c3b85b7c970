// Numbers and names as people read them.

const MODES = { cda: "continuous", fba: "frequent batches", ama: "micro auctions" };
const [WHOLE, CENTS] = [0, 2].map(
  (places) =>
    new Intl.NumberFormat("en-US", { minimumFractionDigits: places, maximumFractionDigits: places }),
);
const US = { us: 1, "µs": 1, ms: 1e3, s: 1e6, m: 6e7, h: 36e8 };

export const whole = (value) => WHOLE.format(value);
export const money = (value) => (Math.abs(value) >= 1e5 ? WHOLE : CENTS).format(value);
export const spoken = (name) => name.replaceAll("_", " ");
export const marketName = ({ symbol, venue }) => (venue === "main" ? symbol : `${symbol} on ${venue}`);
export const modeName = (mode) => (MODES[mode] ? `${MODES[mode]} (${mode})` : mode.split(/[/:]/).pop());
export const places = (market) => market.tick.split(".")[1]?.length ?? 0;
export const unit = (market) => (Number(market.lot) === 1 ? "Share" : "Lot");
export const lotSize = (market) => (unit(market) === "Lot" ? ` A lot is ${market.lot} ${market.base ?? "units"}.` : "");
export const amountOf = (qty, market) => `${whole(qty)} ${unit(market) === "Lot" ? "lots of " : ""}${market.symbol}`;
export const price = (value, market) => (value == null ? null : Number(value).toFixed(places(market)));
export const spread = (market) => (market.bid && market.ask ? price(market.ask - market.bid, market) : null);
export const clock = (us) => new Date(us / 1000).toTimeString().slice(0, 8);

export function signed(value, format = money) {
  const text = format(Math.abs(value));
  if (!/[1-9]/.test(text)) return { text };
  return value > 0 ? { text: `+${text}`, style: "up" } : { text: `−${text}`, style: "down" };
}

export function duration(us) {
  if (us == null) return null;
  if (us >= 1e6) return `${Number((us / 1e6).toPrecision(3))} s`;
  return `${Number((us / 1e3).toFixed(us < 1e4 ? 2 : 1))} ms`;
}

// A link's settings as a table, and as they stand once any schedule has run out.
export function steady(link) {
  const { schedule, ...table } = link instanceof Object && !Array.isArray(link) ? link : { delay: link };
  const { at, ...last } = schedule?.at(-1) ?? table;
  return { ...last, delay: last.delay ?? "0" };
}

export function delayText(link) {
  const { delay } = steady(link);
  return Array.isArray(delay) ? "samples" : delay;
}

// The first duration in a delay such as "3ms..6ms" or "normal(5ms, 1ms)".
export function typicalUs(link) {
  const found = /([\d.]+) ?(us|µs|ms|s|m|h)\b/.exec(String(steady(link).delay));
  return found ? Number(found[1]) * US[found[2]] : 0;
}
