// What everyone can see of a market besides its book: trades, auctions, halts and its other venues.

import { card, note, setText, table } from "./dom.js";
import * as f from "./format.js";
import { state } from "./store.js";

const RUMOUR_S = 15;

export function alarm({ halted, status, headline, value }) {
  if (halted) return status.reason === "round" ? "Between rounds" : "Halted";
  const rumour = headline && state.now - headline.ts_us / 1e6 < RUMOUR_S && value && +headline.value !== +value;
  return rumour ? `Rumour: ${headline.value}` : "";
}

const isSettlement = (ts_us) => state.board?.rounds.some((round) => [round.started_us, round.ended_us].includes(ts_us));

export function trades() {
  const rows = table(["Time", "Price", "Quantity", "Taker"], "Nothing has traded lately.");
  const line = (market) => ([ts_us, price, qty, taker, closure]) => [
    f.clock(ts_us),
    price,
    f.units(qty, market),
    { text: closure ? (isSettlement(ts_us) ? "settled" : `forced ${taker ?? ""}`) : (taker ?? "auction"), style: { buy: "up", sell: "down" }[taker] },
  ];
  return { node: card("Trades", rows.node), show: (market) => rows.show(state.recent.trades.toReversed().map(line(market))) };
}

function auctionWords(market) {
  const { status, auction, sealed } = market;
  if (status.reason === "round") return "The market opens with the next round.";
  const left = status.until_us ? `for another ${Math.max(0, status.until_us / 1e6 - state.now).toFixed(1)} s` : "until it is resumed";
  const halt = status.halted ? `Halted by the ${status.reason}, ${left}. ` : "";
  if (auction.state !== "call") return halt || (sealed ? "The book is sealed between auctions." : "No call is open.");
  const sizes = auction.volume === null ? "" : `, for ${f.units(auction.volume, market)}, imbalance ${f.signed(auction.imbalance, (lots) => f.units(lots, market)).text}`;
  return `${halt}A call is open at ${auction.price ?? "no price yet"}${sizes}.`;
}

export function auctions() {
  const [words, rows] = [note(), table(["Time", "Lasted", "Price", "Volume"], "")];
  const node = card("Auctions and halts", words, rows.node);
  function show(market) {
    const calls = state.recent.calls.map((c) => [c.ts_us, f.duration(c.length_us), c.price ?? "uncrossed", f.units(c.volume, market)]);
    const stops = state.recent.halts.filter(({ reason }) => reason !== "round");
    const halts = stops.map((h) => [h.ts_us, h.ended_us ? f.duration(h.ended_us - h.ts_us) : "ongoing", `${h.reason} halt`, null]);
    node.hidden = market.mode === "cda" && !halts.length;
    setText(words, auctionWords(market));
    rows.show([...calls, ...halts].sort(([one], [other]) => other - one).map(([ts_us, ...cells]) => [f.clock(ts_us), ...cells]));
  }
  return { node, show };
}

export function venues() {
  const quotes = table(["Source", "Bid", "Ask", ""], "");
  const node = card("Across venues", quotes.node, note("The NBBO is the best bid and offer as the SIP reports them, after its delay."));
  function show(market) {
    const all = state.markets.filter((other) => other.symbol === market.symbol);
    node.hidden = all.length < 2;
    const best = (side, pick) => (all.some((each) => each[side]) ? pick(...all.filter((each) => each[side]).map((each) => Number(each[side]))) : null);
    const [bid, ask, nbbo] = [best("bid", Math.max), best("ask", Math.min), market.nbbo ?? {}];
    const current = (nbbo.bid ? Number(nbbo.bid) : null) === bid && (nbbo.ask ? Number(nbbo.ask) : null) === ask;
    quotes.show([
      ...all.map((each) => [each.venue, each.bid, each.ask, ""]),
      ["true best", f.price(bid, market), f.price(ask, market), { text: bid && ask && bid > ask ? "crossed" : "", style: "alarm" }],
      ["NBBO", nbbo.bid, nbbo.ask, current ? "current" : { text: "stale", style: "alarm" }],
    ]);
  }
  return { node, show };
}
