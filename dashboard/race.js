// Replays one race in slow motion: the news on each trader's feed link, and its answer on its order link.

import { part } from "./api.js";
import { button, card, el, region, row, setText, table, tabs, toolbar } from "./dom.js";
import * as f from "./format.js";
import { roundStep } from "./scale.js";
import { chosenMarket, fromFeed, fromGateway, marketOf } from "./store.js";
import { isTake, leadingTake, nameIn, steps, taken, trimmed, verdict } from "./story.js";

const [PLAY_MS, KEPT, MOST_LANES, STOPS] = [7000, 20, 8, 1000];
const [START, WHOLE] = ["The start", "All of it"];
const WAITING = "No race has been run here lately. One begins when news leaves a quote stale, and somebody goes for it.";
const KEY = [["news", "news on its feed link"], ["withdraws", "a cancel on its order link"], ["takes", "an order on its order link"], ["call", "a call"]];

// Those who both ran and traded come first, and then those with most at stake.
function runners(race) {
  const accounts = [...new Set([...race.moves.map((move) => move.account), ...race.hits.map((hit) => hit.maker)])];
  const arrival = (account) => race.moves.find((move) => move.account === account)?.arrived_us ?? Infinity;
  const traded = (account) => taken(race, "taker", account) + taken(race, "maker", account);
  const stake = (account) => 1e9 * traded(account) * (arrival(account) < Infinity ? 1000 : 1) + (race.stale[account] ?? 1e8);
  return accounts.sort((one, other) => stake(other) - stake(one)).slice(0, MOST_LANES).sort((one, other) => arrival(one) - arrival(other) || 0);
}

// Draws the race whole. Its function then shows it as far as a time.
function track(race, heard, endUs) {
  const [market, growing] = [marketOf(race), []];
  const share = (us) => (100 * (us - race.news_us)) / (endUs - race.news_us);
  function span(className, fromUs, toUs, ...children) {
    const node = el("div", { className: `leg ${className}` }, ...children);
    node.style.left = `${share(Math.max(race.news_us, fromUs))}%`;
    growing.push([node, Math.max(race.news_us, fromUs), Math.min(endUs, toUs)]);
    return node;
  }
  function lane(account) {
    const [won, lost] = ["taker", "maker"].map((side) => taken(race, side, account));
    const moves = race.moves.filter((move) => move.account === account);
    const legs = moves.map((move, at) => {
      const time = el("span", {}, `${move.request}, ${f.duration(move.arrived_us - race.news_us)}`);
      const kind = `${isTake(move) ? "takes" : "withdraws"} ${moves.length > 1 ? ["upper", "lower"][at % 2] : ""}`;
      return move.sent_us < endUs ? span(kind, move.sent_us, move.arrived_us, time) : span(`${kind} later`, endUs, endUs, time);
    });
    const fate = [won && `took ${f.units(won, market)}`, race.stale[account] && `lost ${f.units(lost, market)} of ${f.units(race.stale[account], market)}`].filter(Boolean);
    const who = el("div", { className: "runner" }, el("strong", {}, nameIn(race)(account)), el("span", { className: won ? "up" : lost ? "down" : "" }, fate.join(", ") || "took nothing"));
    const hits = race.hits.filter((hit) => hit.maker === account).map((hit) => span("hit", hit.ts_us, hit.ts_us, "✕"));
    const news = heard.has(account) ? [span("news", race.news_us, heard.get(account))] : [];
    const calls = race.calls.map((call) => span(call.opened_us === null ? "batch" : "call", call.opened_us ?? call.ended_us, call.ended_us ?? endUs));
    return [who, el("div", { className: "lane" }, ...calls, ...news, ...legs, ...hits)];
  }
  const stepUs = roundStep((endUs - race.news_us) / (innerWidth > 900 ? 10 : 3.5));
  const ticks = Array.from({ length: Math.ceil((0.95 * (endUs - race.news_us)) / stepUs) }, (_, at) => {
    const node = el("span", {}, at ? f.duration(at * stepUs) : "news");
    node.style.left = `${share(race.news_us + at * stepUs)}%`;
    return node;
  });
  const node = el("div", { className: "track", role: "img", "aria-label": "The race, with a lane for each trader" }, ...runners(race).flatMap(lane), el("div"), el("div", { className: "ticks" }, ...ticks));
  function showAt(us) {
    node.style.setProperty("--now", `${us < endUs ? share(us) : 101}%`);
    for (const [leg, fromUs, toUs] of growing) {
      leg.hidden = us < fromUs;
      leg.style.width = `${Math.max(0, share(Math.min(us, toUs)) - share(fromUs))}%`;
      leg.classList.toggle("arrived", us >= toUs);
    }
  }
  return { node, showAt };
}

function player() {
  const [headline, time, stage, lines] = [el("p", { className: "story" }, WAITING), el("strong", { className: "elapsed" }), el("div"), table(["After", "What happens"], "")];
  const slider = el("input", { type: "range", min: 0, max: STOPS, "aria-label": "Time in the race", oninput: () => (stop(), showAt()) });
  const toggle = button("Play", () => (frame ? stop() : play()));
  const key = el("p", { className: "note key" }, ...KEY.map(([className, text]) => el("span", { className }, text)), el("span", { className: "hit" }, "✕ a stale quote trades"));
  const zoom = el("div");
  const controls = el("div", { className: "transport", hidden: true }, toggle, slider, time);
  let [race, heard, told, drawn, endUs, frame] = [null, null, [], null, 0, 0];

  function showAt() {
    const us = race.news_us + ((endUs - race.news_us) * slider.value) / STOPS;
    setText(time, f.duration(us - race.news_us));
    drawn.showAt(us);
    lines.show(told.map(([at, text]) => [f.duration(at - race.news_us), text].map((each) => ({ text: each, style: `${each === text ? "wrap left" : ""} ${at > us ? "ahead" : ""}` }))));
  }

  function stop() {
    cancelAnimationFrame(frame);
    frame = 0;
    setText(toggle, "Play");
  }

  function play() {
    const began = performance.now() - (PLAY_MS * (slider.value % STOPS)) / STOPS;
    setText(toggle, "Pause");
    (function step() {
      slider.value = Math.min(STOPS, (STOPS * (performance.now() - began)) / PLAY_MS);
      showAt();
      frame = requestAnimationFrame(step);
      if (Number(slider.value) === STOPS) stop();
    })();
  }

  async function load(chosen) {
    race = chosen;
    const hearings = await fromFeed("/v1/admin/hearings", { news_us: chosen.news_us }).catch(() => []);
    if (race !== chosen) return;
    const lastUs = Math.max(...steps(race, new Map()).map(([us]) => us));
    heard = new Map(hearings.filter((each) => each.heard_us <= lastUs).map((each) => [each.account, each.heard_us]));
    told = steps(race, heard);
    // A race against people takes seconds, though a bot has decided it in the first milliseconds.
    const lengths = { [START]: 4 * (leadingTake(race).arrived_us - race.news_us), [WHOLE]: 1.03 * (lastUs - race.news_us) };
    const isLopsided = lengths[WHOLE] > 10 * lengths[START];
    const first = isLopsided && !race.calls.length ? START : WHOLE;
    zoom.replaceChildren(...(isLopsided ? [tabs([START, WHOLE], first, (name) => draw(lengths[name]))] : []));
    setText(headline, verdict(race)[1]);
    controls.hidden = false;
    draw(lengths[first]);
  }

  function draw(lengthUs) {
    endUs = race.news_us + Math.max(100, lengthUs);
    drawn = track(race, heard, endUs);
    stage.replaceChildren(drawn.node, key);
    stop();
    slider.value = STOPS;
    if (matchMedia("(prefers-reduced-motion: reduce)").matches) showAt();
    else play();
  }
  return { nodes: [headline, controls, stage], zoom, steps: lines.node, load, stop, loaded: () => race };
}

export function raceView() {
  const { name, symbol, venue } = chosenMarket();
  const [replay, list] = [player(), table(["News", "Mode", "Outcome", ""], "", (cells) => cells[0].text)];
  const latest = button("Latest race", () => races.length && replay.load(races.at(-1)));
  const top = region("A race in slow motion", toolbar(el("h2", {}, `A race in ${name}, in slow motion`), replay.zoom, latest), ...replay.nodes);
  const below = row(card("Step by step", replay.steps), card("Latest races", list.node));
  let races = [];
  return {
    nodes: [top, below],
    periodMs: 1000,
    close: replay.stop,
    async read() {
      const since_us = (races.at(-1)?.news_us ?? 0) + 1;
      races = [...races, ...(await fromGateway(`/v1/admin/races/${part(symbol)}`, { venue, since_us })).map(trimmed)].slice(-KEPT);
      if (!replay.loaded() && races.length) await replay.load(races.at(-1));
    },
    show() {
      below.hidden = latest.hidden = !races.length;
      if (list.node.matches(":hover") && list.node.querySelector("td")) return; // Or a new row would move the one that is aimed at.
      list.show(
        races.toReversed().map((race) => [
          { text: f.clock(race.news_us), style: race === replay.loaded() ? "own" : "" },
          f.shortMode(race.mode),
          { text: verdict(race)[0], style: "wrap" },
          { text: "Replay", label: `Replay the race of ${f.clock(race.news_us)}`, action: () => replay.load(race) },
        ]),
      );
    },
  };
}
