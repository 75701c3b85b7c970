// A room: joining it, running its rounds, and how they came out.

import { call, keys } from "./api.js";
import { debrief } from "./debrief.js";
import { button, card, classed, el, field, form, note, outcome, setOptions, setText, submit, toolbar } from "./dom.js";
import * as f from "./format.js";
import { leave, own, ownScore } from "./own.js";
import { running, scoreboard, titleOf } from "./scoreboard.js";
import { fromGateway, state } from "./store.js";

function joining() {
  const { node: result, attempt } = outcome();
  const code = el("input", { required: true, autocomplete: "off", autocapitalize: "characters", spellcheck: false });
  const name = el("input", { required: true, autocomplete: "nickname" });
  const [about, go] = [note(), submit("Join", "", "wide main")];
  async function join() {
    go.disabled = true;
    const admitted = await call("POST", "/v1/join", { key: null, body: { code: code.value, name: name.value } }).finally(() => (go.disabled = false));
    keys.set("key", admitted.api_key, true);
    keys.set("secret", `${admitted.api_key} ${admitted.api_secret}`, true);
    own.refusal = "";
    location.hash = "market";
  }
  const node = card("Join", el("p", {}, state.about.description), form(() => attempt(join), field("Join code", code), field("Your name", name), go), result, about);
  function show() {
    node.hidden = Boolean(keys.get("key")) || state.operator;
    setText(about, state.board && !state.board.joining ? "Nobody can join just now. If you have a key, give it under Market." : "");
  }
  return { node, show };
}

function account() {
  const [who, command, secret] = [el("p"), el("code"), el("code")];
  const signing = el("div", {}, note("A bot that speaks Binance's API also needs this secret:"), secret);
  const bot = el("details", {}, el("summary", {}, "The key for your bot"), note("Whoever has it can trade as you."), command, signing, el("p", {}, button("Leave this account", leave)));
  const node = card("You", who, bot);
  function show() {
    node.hidden = !own.name;
    const [key, signer] = (keys.get("secret") ?? "").split(" ");
    setText(who, `You trade as ${ownScore()?.name ?? own.name}, under Market. ${state.about.description}`);
    setText(command, `tickyard bot bot.py --url ${location.origin} --api-key ${keys.get("key")}`);
    setText(secret, signer ?? "");
    signing.hidden = key !== keys.get("key") || !state.markets.some(({ base }) => base);
  }
  return { node, show };
}

function entry() {
  const { node: result, attempt } = outcome();
  const [address, code, seats] = [el("p", { className: "address" }), el("p", { className: "code" }), note()];
  let now = null;
  const change = (body) => attempt(async () => void (now = await call("PUT", "/v1/admin/room", { body })));
  const [renew, shut] = [button("New code", () => change({ join: true })), button("Stop joining", () => change({ join: false }))];
  const widen = button("Add 10 seats", () => change({ seats: now.joined + 10 }));
  widen.hidden = true;
  const projector = el("a", { href: "/#scoreboard", target: "_blank", rel: "noopener" }, "Open the scoreboard for a projector");
  return {
    node: card("Joining", address, code, seats, toolbar(projector, widen, renew, shut), result),
    read: async () => (now = await fromGateway("/v1/admin/room")),
    show() {
      if (!now) return;
      const isLocal = /^(localhost|127\.|\[::1\])/.test(location.hostname);
      setText(address, isLocal ? (now.address ?? location.origin) : location.origin);
      setText(code, now.code ?? "Closed");
      setText(seats, `${now.joined} of ${now.seats} seats are taken.${isLocal && !now.address ? " Other machines need the exchange to be started with --host 0.0.0.0." : ""}`);
      [shut.hidden, widen.hidden] = [!now.code, now.joined < now.seats];
    },
  };
}

// What the operator has entered for the next round. It outlasts a look at another view.
let entered = { number: 0 };

function rounds() {
  const { node: result, attempt } = outcome();
  const [words, mode, length] = [el("p"), el("select"), el("input", { required: true, pattern: ".*[a-zA-Z].*", title: "Give a unit, as in 3m or 40s." })];
  const start = () => call("POST", "/v1/admin/rounds/start", { body: { mode: mode.value || null, duration: length.value } }).then(() => "");
  const go = submit("Start", "", "wide main");
  const next = form(() => attempt(start), field("Mode", mode), field("Lasts", length), go);
  const end = button("End the round now", () => attempt(() => call("POST", "/v1/admin/rounds/end").then(() => "")));
  async function download() {
    const href = URL.createObjectURL(await call("GET", "/v1/admin/results.csv", { asFile: true }));
    el("a", { href, download: "results.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  const results = button("Download the results", () => attempt(download));
  let plannedFor = 0;
  next.oninput = () => (entered = { number: plannedFor, mode: mode.value, length: length.value });
  function show() {
    if (!state.board) return;
    const plan = state.board.next;
    [next.hidden, end.hidden, results.hidden] = [Boolean(running()), !running(), !state.board.rounds.some((each) => each.ended_us)];
    setText(words, running() ? `${titleOf(running())} is running.` : `Next is ${titleOf(plan).replace("R", "r")}. It cancels all orders, and puts everyone level.`);
    setText(go, `Start round ${plan.number}`);
    if (plannedFor === plan.number) return;
    const modes = [...new Set(["cda", "fba", "ama", plan.mode ?? "cda"])].map((each) => [each, f.modeName(each)]);
    setOptions(mode, plan.mode ? modes : [["", "as in the scenario"], ...modes]).value = plan.mode ?? "";
    [plannedFor, length.value] = [plan.number, plan.duration_us % 6e7 ? `${plan.duration_us / 1e6}s` : `${plan.duration_us / 6e7}m`];
    if (entered.number === plan.number) [mode.value, length.value] = [entered.mode, entered.length];
  }
  return { node: card("Rounds", words, next, toolbar(el("span"), end, results), result), show };
}

export function roomView() {
  const [door, story, board] = [state.operator ? entry() : null, debrief(), scoreboard()];
  const left = [...(door ? [door, rounds()] : []), joining(), account()];
  const columns = [[...left, story], [board]].map((cards) => el("div", { className: "stack" }, ...cards.map((each) => each.node)));
  return {
    nodes: [classed("room", el("div", { className: "halves" }, ...columns))],
    periodMs: door ? 1000 : undefined,
    read: door?.read,
    close: story.close,
    show: () => [...left, board, story].forEach((each) => each.show()),
  };
}
