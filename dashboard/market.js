// One market: its book, its trades, its auctions, and its symbol's other venues.

import { part } from "./api.js";
import { chart, timeChart } from "./charts.js";
import { card, el, figures, note, row, setText, table } from "./dom.js";
import * as f from "./format.js";
import { alarm, priceLines } from "./overview.js";
import { chosenMarket, fromFeed, points, record, state, WINDOW_S } from "./store.js";

const [LADDER, DEPTH, LATEST] = [7, 40, 14];

function ladderRows(book) {
  const [asks, bids] = [book.asks.slice(0, LADDER).reverse(), book.bids.slice(0, LADDER)];
  const most = Math.max(...[...asks, ...bids].map(([, qty]) => qty));
  const line = (text, style) => ([price, qty]) => [{ text, style }, price, { text: f.whole(qty), style, bar: [1 - qty / most, 1] }];
  return [...asks.map(line("ask", "down")), ...bids.map(line("bid", "up"))];
}

function depthLines(book) {
  const running = (levels) => {
    let total = 0;
    return levels.map(([price, qty]) => [Number(price), (total += qty)]);
  };
  const [bids, asks] = [running(book.bids), running(book.asks)];
  const all = [...bids, ...asks].map(([price]) => price);
  const edge = (Math.max(...all) - Math.min(...all)) * 0.08 || Number(chosenMarket().tick);
  // A step holds to the right of its point, so each bid's total is set at the next price down.
  const left = bids.map(([price, total], at) => [bids[at + 1]?.[0] ?? price - edge, total]).reverse();
  return [
    { name: "bids", tone: "up", dash: 0, fill: true, points: bids.length ? [...left, [bids[0][0], 0]] : [] },
    { name: "asks", tone: "down", dash: 1, fill: true, points: asks.length ? [...asks, [asks.at(-1)[0] + edge, asks.at(-1)[1]]] : [] },
  ];
}

function auctionWords({ mode, tape: { status, auction } }) {
  if (status.halted) {
    const left = status.until_us ? `for another ${Math.max(0, status.until_us / 1e6 - state.now).toFixed(1)} s` : "until it is resumed";
    return `Halted by the ${status.reason}, ${left}. It reopens with an auction.`;
  }
  if (auction.state === "call") return "A call is open.";
  const idle = { cda: "Trading is continuous. Only a halt ends in an auction.", fba: "The book is sealed between auctions." };
  return idle[mode] ?? "No call is open.";
}

function auctionCard() {
  const [words, now] = [note(), figures("Indicative price", "Volume", "Imbalance")];
  const calls = table(["Ended", "Lasted", "Price", "Volume"], "No auction has been held lately.");
  const halts = table(["Halted", "By", "Lasted"], "No halt so far.");
  function show(market) {
    const { auction } = market.tape;
    setText(words, auctionWords(market));
    now.show(auction.price, auction.volume, auction.imbalance === null ? null : f.signed(auction.imbalance, f.whole).text);
    const latest = market.tape.calls.slice(-7).reverse();
    calls.show(latest.map((c) => [f.clock(c.ts_us), f.duration(c.length_us), c.price ?? "uncrossed", f.whole(c.volume)]));
    const stops = market.tape.halts.slice(-3).reverse();
    halts.show(stops.map((h) => [f.clock(h.ts_us), h.reason, h.ended_us ? f.duration(h.ended_us - h.ts_us) : "ongoing"]));
  }
  return { node: card("Auctions and halts", words, now.node, calls.node, halts.node), show };
}

function venuesCard() {
  const quotes = table(["Source", "Bid", "Ask", ""], "");
  const lines = timeChart("True best prices against the NBBO", 190, 10, "No quotes yet.");
  const about = note("The NBBO is the best bid and offer across venues, as the SIP reports it after its delay.");
  function show(market) {
    const venues = state.markets.filter((other) => other.symbol === market.symbol).map((other) => other.tape.quote);
    const best = (side, pick) => {
      const prices = venues.filter((quote) => quote[side]).map((quote) => Number(quote[side]));
      return prices.length ? pick(...prices) : null;
    };
    const [bid, ask, nbbo] = [best("bid", Math.max), best("ask", Math.min), market.tape.nbbo ?? {}];
    const told = [nbbo.bid, nbbo.ask].map((price) => (price ? Number(price) : null));
    const current = told[0] === bid && told[1] === ask;
    quotes.show([
      ...venues.map((quote) => [quote.venue, quote.bid, quote.ask, ""]),
      ["true best", f.price(bid, market), f.price(ask, market), { text: bid && ask && bid > ask ? "crossed" : "", style: "alarm" }],
      ["NBBO", nbbo.bid, nbbo.ask, current ? "current" : { text: "stale", style: "alarm" }],
    ]);
    const drawn = [["true bid", bid, "up", 0], ["NBBO bid", told[0], "up", 2], ["true ask", ask, "down", 0], ["NBBO ask", told[1], "down", 2]];
    for (const [name, value] of drawn) record(`${name} ${market.symbol}`, [state.now, value]);
    lines.show(drawn.map(([name, , tone, dash]) => ({ name, tone, dash, points: points(`${name} ${market.symbol}`) })), state.now);
  }
  return { node: card("Across venues", about, row(quotes.node, lines.node)), show, lines };
}

export function marketView() {
  const { name, symbol, venue } = chosenMarket();
  const units = `${f.unit(chosenMarket())}s`;
  const [badge, numbers] = [el("span", { className: "badge" }), figures("Mode", "Price", "Spread", "Volume")];
  const prices = timeChart(`The price of ${name}`, 170, WINDOW_S);
  const depth = chart(`${units} on offer up to each price`, 195, { x: "price", blank: "No orders at this instant." });
  const ladder = table(["Side", "Price", units], "No orders are shown at this instant.");
  const trades = table(["Time", "Price", units, "Taker"], "Nothing has traded lately.");
  const auctions = auctionCard();
  const venues = state.markets.filter((other) => other.symbol === symbol).length > 1 ? venuesCard() : null;
  const top = card(name, numbers.node, prices.node);
  top.firstChild.append(badge);
  let book = { bids: [], asks: [] };
  return {
    nodes: [
      row(top, card("Depth", note(`How many ${units.toLowerCase()} are on offer, up to each price.${f.lotSize(chosenMarket())}`), depth.node)),
      ...(venues ? [venues.node] : []),
      row(card("Book", ladder.node), card("Trades", trades.node), auctions.node),
    ],
    charts: [prices, depth, ...(venues ? [venues.lines] : [])],
    async read() {
      book = await fromFeed(`/v1/book/${part(symbol)}`, { venue, depth: DEPTH });
    },
    show() {
      const market = chosenMarket();
      setText(badge, alarm(market));
      numbers.show(market.mode.split(/[/:]/).pop(), market.last, f.spread(market), f.whole(market.volume));
      prices.show(priceLines(market), state.now);
      depth.show(depthLines(book));
      ladder.show(ladderRows(book));
      trades.show(
        market.tape.trades.slice(-LATEST).reverse().map((trade) => [
          f.clock(trade.ts_us),
          trade.price,
          f.whole(trade.qty),
          { text: `${trade.closure ? "forced " : ""}${trade.taker ?? "auction"}`, style: { buy: "up", sell: "down" }[trade.taker] },
        ]),
      );
      auctions.show(market);
      venues?.show(market);
    },
  };
}
