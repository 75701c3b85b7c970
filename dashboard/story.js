// A race in words: its steps in order, and how it came out.

import * as f from "./format.js";
import { marketOf, shortName } from "./store.js";

export const isTake = ({ request }) => request === "buy" || request === "sell";
export const nameIn = (race) => (account) => shortName(account, race.symbol);
export const taken = (race, side, account) => race.hits.reduce((sum, hit) => sum + (hit[side] === account ? hit.qty : 0), 0);
const requestName = (move) => (isTake(move) ? `${move.request} order` : move.request);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const callAround = (race, us) => race.calls.find((call) => (call.opened_us ?? 0) <= us && us <= (call.ended_us ?? Infinity));

// The first to take a quote, or else the first to try who had none at stake.
export function leadingTake(race) {
  const takes = race.moves.filter(isTake);
  return takes.find(({ account }) => taken(race, "taker", account)) ?? takes.find(({ account }) => !race.stale[account]) ?? takes[0];
}

// A maker's new quote may reach another's stale one by the way. That is left out if it took nothing.
export function trimmed(race) {
  const counts = (move) => !isTake(move) || move === leadingTake(race) || !race.stale[move.account] || taken(race, "taker", move.account);
  return { ...race, moves: race.moves.filter(counts) };
}

export function verdict(race) {
  const [name, market, take] = [nameIn(race), marketOf(race), leadingTake(race)];
  const withdrawals = race.moves.filter((move) => !isTake(move) && move.account !== take.account);
  const arrival = `${f.duration(take.arrived_us - race.news_us)} after the news`;
  const won = race.hits.filter((hit) => hit.taker === take.account);
  const auction = race.calls.find((call) => call.ended_us === race.hits[0]?.ts_us);
  if (auction) {
    const lost = f.amountOf(race.hits.reduce((sum, hit) => sum + hit.qty, 0), market);
    const when = `The makers were too slow for the auction, which was held ${f.duration(auction.ended_us - race.news_us)} after the news.`;
    return ["the auction came too soon", `${when} Stale quotes for ${lost} traded. Everyone who was in it by then got the same price.`];
  }
  if (won.length) {
    const gain = won.reduce((sum, hit) => sum + hit.qty * market.lot * Math.abs(race.value - hit.price), 0);
    const losers = withdrawals.filter((move) => won.some((hit) => hit.maker === move.account) && move.arrived_us >= take.arrived_us);
    const [late] = losers.sort((one, other) => taken(race, "maker", other.account) - taken(race, "maker", one.account));
    const lead = late ? `, and ${f.duration(late.arrived_us - take.arrived_us)} before the ${late.request} of ${name(late.account)}` : "";
    const prize = `It took ${f.amountOf(taken(race, "taker", take.account), market)}, worth ${f.money(gain)} to it at the ${race.fake ? "rumoured" : "new"} value.`;
    const rest = race.hits.reduce((sum, hit) => sum + hit.qty, 0) - taken(race, "taker", take.account);
    const others = rest ? ` Others then took ${f.units(rest, market)}.` : "";
    return [`${name(take.account)} won`, `${capital(name(take.account))} won. Its order arrived ${arrival}${lead}. ${prize}${others}`];
  }
  if (race.hits.length) return ["an earlier order won", `An order that was on its way or in the book already took the quotes. That of ${name(take.account)} arrived ${arrival}.`];
  const call = callAround(race, take.arrived_us);
  const saved = withdrawals.filter((move) => call && move.arrived_us > take.arrived_us && callAround(race, move.arrived_us) === call);
  if (saved.length) {
    const [pause, how] = call.opened_us === null ? ["batch", "it had to wait for the next auction"] : ["call", "it had to wait in a call"];
    const when = `${f.duration(saved.at(-1).arrived_us - take.arrived_us)} later`;
    return [`the ${pause} saved the makers`, `The ${pause} saved the makers. The order of ${name(take.account)} arrived first, ${arrival}, but ${how}. The last stale quote was withdrawn ${when}, and none traded.`];
  }
  return ["the makers won", `The makers won. The order of ${name(take.account)} arrived ${arrival}, and no stale quote traded.`];
}

// Each is a time and a sentence.
export function steps(race, heard) {
  const [name, market] = [nameIn(race), marketOf(race)];
  const stale = Object.values(race.stale).reduce((sum, qty) => sum + qty, 0);
  const move = `from ${f.price(race.before, market)} to ${f.price(race.value, market)}`;
  const found = [[race.news_us, `${race.fake ? "A rumour moves" : "The news moves"} the value ${move}. Quotes for ${f.amountOf(stale, market)} are now stale.`]];
  for (const account of new Set(race.moves.map((each) => each.account))) {
    if (heard.has(account)) found.push([heard.get(account), `${capital(name(account))} hears it.`]);
  }
  for (const each of race.moves) {
    found.push([each.sent_us, `${capital(name(each.account))} sends its ${requestName(each)}.`], [each.arrived_us, `The ${requestName(each)} from ${name(each.account)} arrives.`]);
  }
  for (const hit of race.hits) found.push([hit.ts_us, `${capital(name(hit.taker))} takes ${f.units(hit.qty, market)} from ${name(hit.maker)} at ${f.price(hit.price, market)}.`]);
  for (const { opened_us, ended_us, volume } of race.calls) {
    if (opened_us !== null) found.push([opened_us, `A call ${opened_us === race.news_us ? "is open already" : "opens"}, and nothing trades until it ends.`]);
    const result = volume ? `${f.amountOf(volume, market)} trade.` : "nothing trades.";
    if (ended_us !== null) found.push([ended_us, `${opened_us === null ? "The batch is auctioned" : "The call ends"}, and ${result}`]);
  }
  return found.filter(([us]) => us >= race.news_us).sort(([one], [other]) => one - other);
}
