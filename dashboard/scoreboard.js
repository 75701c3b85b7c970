// A room's rounds and scores, for players and for a projector.

import { card, classed, el, note, setText, table } from "./dom.js";
import * as f from "./format.js";
import { own, ownScore } from "./own.js";
import { state } from "./store.js";

const PROJECTED = 30;

export const running = () => state.board?.rounds.find((round) => round.ended_us === null);
export const isPractice = () => Boolean(state.board) && !running() && !(state.board.rounds.length && state.markets[0].halted);
export const titleOf = (round) => `Round ${round.number}${round.name && `: ${round.name}`}`;
const secondsLeft = (round) => Math.max(0, (round.started_us + round.duration_us) / 1e6 - state.now);
const rankOf = (score) => 1 + state.board.players.findIndex((other) => Number(other.profit) === Number(score.profit));
const ordinal = (rank) => rank + ({ one: "st", two: "nd", few: "rd" }[new Intl.PluralRules("en", { type: "ordinal" }).select(rank)] ?? "th");

function leader() {
  const [best] = state.board.players.toSorted((one, other) => other.total - one.total);
  return best && state.board.rounds.length > 1 ? ` The best total is ${f.signed(Number(best.total)).text}, by ${best.name}.` : "";
}

function stage() {
  const last = state.board.rounds.at(-1);
  if (isPractice()) return ["Practice", `Nothing counts until round ${state.board.next.number} begins.`];
  if (running()) return [titleOf(last), `${[...new Set(state.markets.map(({ mode }) => f.modeName(mode)))].join(", ")}`];
  const prices = Object.entries(last.prices).map(([symbol, price]) => `${symbol} at ${price}`);
  return [`Round ${last.number} is over`, prices.length ? `It settled ${prices.join(", ")}.` : ""];
}

export function roundWords() {
  if (!state.board) return "The room";
  // Ranks are those of the latest round, so practice after one has none.
  const [[title, about], score] = [stage(), !(isPractice() && state.board.rounds.length) && ownScore()];
  const [standing, round] = [score && `you are ${ordinal(rankOf(score))} of ${state.board.players.length}`, running()];
  const parts = round ? [`Round ${round.number}`, `${f.countdown(secondsLeft(round))} left`, standing, round.name] : [title, standing, innerWidth > 600 || !standing ? about.replace(/\.$/, "") : ""];
  return parts.filter(Boolean).join(" · ");
}

// Its columns follow the rounds, so it is built again when one begins.
function scores(heading, whenEmpty, mostEarlier = () => (innerWidth > 1200 ? 3 : Number(innerWidth > 350))) {
  const node = el("div");
  let [rows, builtFor] = [null, null];
  function show(listed) {
    const { rounds } = state.board;
    const [first, hasTotal] = [Math.max(0, rounds.length - 1 - mostEarlier()), rounds.length > 1];
    const earlier = rounds.slice(first, -1).map(({ number }) => `Round ${number}`);
    const headings = [heading, ...earlier, rounds.length ? `Round ${rounds.at(-1).number}` : "Practice", ...(hasTotal ? ["Total"] : [])];
    if (headings.join() !== builtFor) {
      [rows, builtFor] = [table(headings, whenEmpty), headings.join()];
      node.replaceChildren(rows.node);
    }
    rows.show(
      listed.map((score) => [
        { text: score.account ? `${rankOf(score)}. ${score.name}` : f.spoken(score.name), style: score.account && score.account === own.name ? "name own" : "name" },
        ...score.profits.slice(first, first + earlier.length).map((profit) => (profit === null ? null : f.signed(Number(profit)))),
        f.signed(Number(score.profit)),
        ...(hasTotal ? [f.signed(Number(score.total))] : []),
      ]),
    );
  }
  return { node, show };
}

export function scoreboard() {
  const [players, bots] = [scores("Player", "Nobody has joined yet."), scores("Bots", "")];
  const about = note("While a round runs, positions count at the last trade. At its end they are settled at the true value.");
  return {
    node: classed("scores", card("Scoreboard", players.node, bots.node, about)),
    show: () => state.board && (players.show(state.board.players), bots.show(state.board.bots)),
  };
}

export function projectorView() {
  const [title, clock, about, more] = [el("h2"), el("strong", { className: "countdown" }), el("p", { className: "story" }), note()];
  const [first, second, bots] = [["Player", "Nobody has joined yet."], ["Player", ""], ["Bots", ""]].map((words) => scores(...words, () => Number(innerWidth > 350)));
  const head = el("div", { className: "summary" }, el("div", {}, title, about), clock);
  const columns = el("div", { className: "halves" }, el("div", {}, first.node), el("div", {}, second.node, bots.node, more));
  return {
    nodes: [el("section", { className: "card scores projected", "aria-label": "Scoreboard" }, head, columns)],
    show() {
      if (!state.board) return;
      const [[name, words], { players }] = [stage(), state.board];
      setText(title, name);
      setText(about, running() ? `Mode: ${words}. ${f.RULES[state.markets[0].mode] ?? ""}` : words + leader());
      setText(clock, running() ? f.countdown(secondsLeft(running())) : "");
      const half = Math.max(12, Math.ceil((Math.min(PROJECTED, players.length) + state.board.bots.length + 1) / 2));
      first.show(players.slice(0, half));
      second.show(players.slice(half, PROJECTED));
      bots.show(state.board.bots);
      setText(more, players.length > PROJECTED ? `${players.length - PROJECTED} more players have their places on their own pages.` : "");
    },
  };
}
