// Numbers and names as people read them.

const MODES = { cda: "continuous", fba: "frequent batches", ama: "micro auctions" };
export const RULES = {
  cda: "Orders trade the moment they arrive, so the fastest trader gets there first.",
  fba: "Orders gather unseen, and trade together at one price at each tick of a clock.",
  ama: "An order that could trade opens a short auction, so that others can react.",
};
const US = { us: 1, "µs": 1, ms: 1e3, s: 1e6, m: 6e7, h: 36e8 };

const decimals = (text) => text.split(".")[1]?.length ?? 0;
const FIXED = Array.from({ length: 10 }, (_, n) => new Intl.NumberFormat("en-US", { minimumFractionDigits: n, maximumFractionDigits: n }));

export const whole = (value) => FIXED[0].format(value);
export const money = (value) => FIXED[Math.abs(value) >= 1e5 ? 0 : 2].format(value);
export const spoken = (name) => name.replaceAll("_", " ");
export const marketName = ({ symbol, venue }) => (venue === "main" ? symbol : `${symbol} on ${venue}`);
export const modeName = (mode) => (MODES[mode] ? `${MODES[mode]} (${mode})` : shortMode(mode));
export const places = (market) => decimals(market.tick);
export const shortMode = (mode) => mode.split(/[/:]/).pop();
export const asset = (market) => market.base ?? market.symbol;
export const amountOf = (lots, market) => `${units(lots, market)} ${asset(market)}`;
export const price = (value, market) => (value == null ? null : Number(value).toFixed(places(market)));
export const spread = (market) => (market.bid && market.ask ? price(market.ask - market.bid, market) : null);
export const second = (us) => new Date(us / 1000).toTimeString().slice(0, 8);
export const clock = (us) => `${second(us)}.${String(Math.floor(us / 1000) % 1000).padStart(3, "0")}`;
export const countdown = (s) => `${Math.floor(Math.ceil(s) / 60)}:${String(Math.ceil(s) % 60).padStart(2, "0")}`;

// The exchange counts in lots, and people in units.
export const units = (lots, market) => FIXED[decimals(market.lot)].format(lots * market.lot);

// A number as typed. A phone's keypad may have only a decimal comma, but "1,000" could be either.
export const typed = (text) => text.trim().replace(/^(0|\d*(?!,\d{3}$)),(\d+)$/, "$1.$2");

// Null unless it is a whole number of lots.
export function lotsIn(text, market) {
  const nanos = (each) => BigInt(each.split(".")[0] + (each.split(".")[1] ?? "").padEnd(9, "0"));
  if (!/^(\d{1,15}(\.\d{0,9})?|\.\d{1,9})$/.test(typed(text))) return null;
  const [amount, lot] = [nanos(typed(text)), nanos(market.lot)];
  return amount % lot ? null : Number(amount / lot);
}

export function signed(value, format = money) {
  const text = format(Math.abs(value));
  if (!/[1-9]/.test(text)) return { text };
  return value > 0 ? { text: `+${text}`, style: "up" } : { text: `−${text}`, style: "down" };
}

export function duration(us) {
  if (us == null) return null;
  if (us >= 12e7) return `${Number((us / 6e7).toPrecision(3))} min`;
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
