// Sliders for the links of one account, of every bot of a type, or of the SIP.

import { call, part } from "./api.js";
import { button, el, field, outcome, setOptions, setText } from "./dom.js";
import * as f from "./format.js";
import { problem, shortName, state } from "./store.js";

const STOPS_MS = [0, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 15, 20, 30, 50, 100, 150, 200, 300, 500, 1000, 2000];
const LINKS = { order: "Orders", report: "Reports", feed: "Market data", sip: "SIP", public_feed: "Anonymous feed" };
const SHARED = ["sip", "public_feed"];
const SPIKE = { delay: "500ms", lasts: "2s" };

export function latencyControls() {
  const { node: result, attempt } = outcome();
  const whose = el("select", { onchange: choose });
  const sliders = Object.entries(LINKS).map(([link, text]) => {
    const shown = el("span");
    const input = el("input", { type: "range", min: 0, max: STOPS_MS.length - 1, value: 0, "aria-label": `${text} latency` });
    const delay = () => (Number(input.value) ? `${STOPS_MS[input.value]}ms` : "0");
    const say = (words) => (setText(shown, words), input.setAttribute("aria-valuetext", words));
    input.oninput = () => say(delay());
    input.onchange = () => {
      const chosen = delay();
      change((links) => (links[link] = { ...f.steady(links[link]), delay: chosen }), `${text}: ${chosen}.`);
    };
    return { link, input, say, label: field(el("span", {}, `${text}: `, shown), input) };
  });
  let [loaded, queue] = [false, Promise.resolve()];

  function paths() {
    const [kind, name] = whose.value.split(" ");
    if (kind === "shared") return ["/v1/admin/latency"];
    const names = kind === "account" ? [name] : state.bots.filter((bot) => bot.name === name).map((bot) => bot.account);
    return names.map((each) => `/v1/admin/accounts/${part(each)}/latency`);
  }

  // It waits for no answer, so that what is below does not move under the pointer later.
  function reveal() {
    for (const { link, label } of sliders) label.hidden = SHARED.includes(link) !== (whose.value === "shared");
  }

  // Until the chosen links are read, the sliders still show another's.
  function choose() {
    reveal();
    for (const { input } of sliders) input.disabled = true;
    queue = queue.then(() => attempt(load));
  }

  async function load() {
    const asked = whose.value;
    const links = await call("GET", paths()[0]);
    if (asked !== whose.value) return;
    for (const { link, input, say } of sliders) {
      input.disabled = false;
      const distances = STOPS_MS.map((ms) => Math.abs(ms * 1000 - f.typicalUs(links[link])));
      input.value = distances.indexOf(Math.min(...distances));
      say(f.delayText(links[link]));
    }
  }

  // One change at a time, since each reads the links before it replaces them.
  function change(edit, words) {
    const chosen = paths();
    async function work() {
      for (const path of chosen) {
        const body = await call("GET", path);
        edit(body);
        await call("PUT", path, { body });
      }
      return words;
    }
    queue = queue.then(() => attempt(work));
  }

  function spike() {
    const names = whose.value === "shared" ? ["sip"] : ["order", "report", "feed"];
    change((links) => {
      for (const name of names) {
        const usual = f.steady(links[name]);
        links[name] = { ...usual, delay: SPIKE.delay, schedule: [{ ...usual, at: SPIKE.lasts }] };
      }
    }, `A delay of ${SPIKE.delay}, for ${SPIKE.lasts}.`);
  }

  const parts = [field("Whose links", whose), ...sliders.map(({ label }) => label), button("Inject a spike", spike), result];
  return {
    node: el("details", { className: "card", open: true }, el("summary", {}, "Latency"), ...parts),
    show() {
      const kinds = [...new Set(state.bots.map((bot) => bot.name))].map((name) => [`bots ${name}`, `bots: ${f.spoken(name)}`]);
      const accounts = state.accounts.slice(0, 200).map(({ name }) => [`account ${name}`, state.bots.some((bot) => bot.account === name) ? name : shortName(name)]);
      setOptions(whose, [...kinds, ["shared", "the SIP"], ...accounts.filter(([value]) => !value.startsWith("account house:"))]);
      reveal();
      // A restart puts the scenario's links back, so they are read again after one.
      if (problem()) loaded = false;
      else if (!loaded) {
        loaded = true;
        load().catch(() => (loaded = false));
      }
    },
  };
}
