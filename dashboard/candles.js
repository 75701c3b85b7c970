// Candles with their volume, from the feed's own channel.

import { follower, stream } from "./api.js";
import { colour, priceCanvas } from "./charts.js";
import { note, setText } from "./dom.js";
import * as f from "./format.js";
import { steadyRange } from "./scale.js";
import { attempts, feedKey, state } from "./store.js";

export const INTERVALS_S = { "1s": 1, "5s": 5, "1m": 60, "15m": 900 };
const [PAST, CANDLE_PX, VOLUME_SHARE] = [150, 9, 0.2];

export function candleChart(interval) {
  const caption = note();
  let [market, known, shown, range, pointer] = [null, new Map(), [], null, null];
  const lengthS = () => INTERVALS_S[interval()];

  const follow = follower(([key, request]) => {
    known = new Map();
    const hello = [...(key ? [{ type: "login", api_key: key }] : []), request];
    return stream(state.about.feed_url, "/v1/feed", hello, (messages) => {
      for (const candle of messages.filter(({ type }) => type === "candle")) known.set(candle.start_us, candle);
      while (known.size > PAST + 1) known.delete(Math.min(...known.keys()));
    });
  });

  function paint(ctx, x, y, bbox) {
    const width = Math.max(1, 0.7 * (x(lengthS()) - x(0)));
    const [most, thin, floor] = [Math.max(1, ...shown.map((each) => each.volume)), devicePixelRatio, bbox.top + bbox.height];
    const [up, down, flat, paper] = ["up", "down", "faint", "card"].map(colour);
    for (const { start_us, open, high, low, close, volume } of shown) {
      const [middle, rise] = [Math.round(x(start_us / 1e6 + lengthS() / 2)), close - open];
      const [top, body] = [y(Math.max(open, close)), Math.max(thin, Math.abs(y(Number(open)) - y(Number(close))))];
      ctx.fillStyle = !volume ? flat : rise < 0 ? down : up;
      ctx.globalAlpha = 0.35;
      ctx.fillRect(middle - width / 2, floor, width, (-volume / most) * VOLUME_SHARE * bbox.height);
      ctx.globalAlpha = 1;
      ctx.fillRect(middle - thin / 2, y(Number(high)), thin, y(Number(low)) - y(Number(high)));
      ctx.fillRect(middle - width / 2, top, width, body);
      ctx.fillStyle = paper;
      if (rise > 0 && body > 3 * thin) ctx.fillRect(middle - width / 2 + thin, top + thin, width - 2 * thin, body - 2 * thin);
    }
  }

  const timeText = (at) => f.second(at * 1e6).slice(0, lengthS() < 60 ? 8 : 5);
  const canvas = priceCanvas("Candles and volume", timeText, paint, (at) => (pointer = at));
  function show(chosen) {
    market = chosen;
    const { symbol, venue } = market;
    follow(document.hidden ? null : [state.operator ? null : feedKey(), { type: "subscribe", channel: "candles", symbol, venue, interval: interval(), past: PAST }, attempts()]);
    const count = Math.min(PAST, Math.max(30, known.size), Math.floor(canvas.node.clientWidth / CANDLE_PX));
    shown = [...known.values()].sort((one, other) => one.start_us - other.start_us).slice(-count);
    const [low, high] = [Math.min(...shown.map((each) => each.low)) - market.tick, Math.max(...shown.map((each) => each.high)) + Number(market.tick)];
    range = shown.length ? steadyRange(range, [low - (high - low) * VOLUME_SHARE, high]) : null;
    const end = (shown.at(-1)?.start_us ?? 0) / 1e6 + lengthS();
    canvas.show([end - count * lengthS(), end], range);
    const one = (pointer && shown.findLast((each) => each.start_us / 1e6 <= pointer[0])) || shown.at(-1);
    const prices = one && `open ${one.open}, high ${one.high}, low ${one.low}, close ${one.close}, volume ${f.amountOf(one.volume, market)}`;
    setText(caption, one ? `${f.second(one.start_us)}: ${prices}${one.made_up ? ", made up from before the market opened" : ""}.` : "No candle yet.");
  }
  return { nodes: [canvas.node, caption], show, close: () => (follow(null), canvas.destroy()) };
}
