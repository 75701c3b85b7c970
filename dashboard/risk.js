// What a large sale would do: the supply-demand curve, and the cascade of margin closures.

import { part } from "./api.js";
import { chart } from "./charts.js";
import { card, el, field, figures, note, row, setText, table } from "./dom.js";
import * as f from "./format.js";
import { chosenMarket, fromGateway, marketOf, shortName } from "./store.js";

const ASK_EVERY_MS = 2000; // Each question makes the exchange copy itself.

function curveLines(curve) {
  const side = (points) => points.slice(0, 500).map((point) => [point.total_qty * chosenMarket().lot, Number(point.price)]);
  const from = (points) => (points.length ? [[0, points[0][1]], ...points] : []);
  return [
    { name: "selling into the bids", tone: "up", points: from(side(curve.bids)) },
    { name: "buying from the asks", tone: "down", points: from(side(curve.asks)) },
  ];
}

function cascadeLines(cascade) {
  const [own, forced] = [[], []];
  let total = 0;
  for (const step of cascade?.steps.filter((each) => each.symbol === cascade.symbol) ?? []) {
    const line = step.trigger_price === null ? own : forced;
    for (const [price, qty] of step.trades) {
      if (!line.length) line.push([total, own.at(-1)?.[1] ?? Number(price)]);
      line.push([(total += qty * chosenMarket().lot), Number(price)]);
    }
  }
  return [
    { name: "your sale", tone: "up", points: own },
    { name: "forced sales that follow", tone: "down", points: forced },
  ];
}

export function riskView() {
  const { name, symbol, venue } = chosenMarket();
  const asset = f.asset(chosenMarket());
  const curves = chart(`The price of each further ${asset}`, 260, { x: asset, before: true, blank: "The book is empty at this instant." });
  const path = chart("The price as the sale and the closures trade", 260, { x: `${asset} traded`, before: true, blank: "Nothing would trade at this instant." });
  const numbers = figures("Price ends at", "Move", "Positions closed", "Traded");
  const steps = table(["Who", "Order", "Trigger", "Ends at", "Unfilled"], "Nothing would trade.");
  const [amount, remark] = [el("input", { inputMode: "decimal", oninput: typed }), note()];
  const slider = el("input", { type: "range", min: 1, max: 100, value: 1, "aria-label": "Size of the sale", oninput: dragged });
  let [curve, cascade, askedAt, isSet] = [{ bids: [], asks: [] }, null, -Infinity, false];
  let asked = null;

  function dragged() {
    [isSet, amount.value] = [true, f.units(slider.value, chosenMarket()).replaceAll(",", "")];
  }

  function typed() {
    const lots = f.lotsIn(amount.value, chosenMarket());
    isSet = true;
    if (lots) Object.assign(slider, { max: Math.max(slider.max, lots), value: lots });
  }

  async function read() {
    const due = performance.now() - askedAt > ASK_EVERY_MS;
    if (due) {
      curve = await fromGateway(`/v1/risk/curve/${part(symbol)}`, { venue });
      // The first book that has bids sets the scale. After that, only the user moves the slider.
      if (!isSet && curve.bids.length) {
        slider.max = Math.max(10, curve.bids.at(-1).total_qty);
        slider.value = Math.ceil(slider.max / 4);
        dragged();
      }
      askedAt = performance.now();
    }
    if (due || asked !== slider.value) {
      asked = slider.value;
      try {
        cascade = await fromGateway(`/v1/risk/closure/${part(symbol)}`, { venue, side: "sell", qty: asked });
        const left = cascade.pending.length ? `${cascade.pending.length} positions would stay unclosed for want of bids. ` : "";
        setText(remark, left + (cascade.halted ? "The market is halted, or would be, and the rest waits for its reopening." : ""));
      } catch (error) {
        if (!error.code) throw error;
        setText(remark, `Refused: ${error.message}`);
      }
    }
  }

  const about = note("A question only: nothing is sold. Stops fire, and leveraged positions are closed, as the price passes their triggers.");
  return {
    nodes: [
      card(`What if ${name} is sold?`, about, el("div", { className: "sale" }, field(`Sell this much ${asset}`, amount), slider), numbers.node, remark),
      row(card("The cascade", path.node), card("Supply and demand", curves.node)),
      card("Step by step", steps.node),
    ],
    close: () => (curves.destroy(), path.destroy()),
    read,
    show() {
      curves.show(curveLines(curve));
      path.show(cascadeLines(cascade));
      if (!cascade) return;
      const move = cascade.last_before && f.signed(100 * (cascade.last_price / cascade.last_before - 1)).text;
      numbers.show(cascade.last_price, move && `${move}%`, cascade.positions_closed, f.units(cascade.volume, chosenMarket()));
      steps.show(
        cascade.steps.slice(0, 100).map((step) => [
          { text: step.account ? shortName(step.account) + (step.stop ? " (stop)" : "") : "you", style: "wrap" },
          `${step.side} ${f.amountOf(step.qty, marketOf(step))}`,
          step.trigger_price && String(Number(Number(step.trigger_price).toPrecision(6))),
          step.trades.at(-1)?.[0],
          f.units(step.unfilled, marketOf(step)),
        ]),
      );
    },
  };
}
