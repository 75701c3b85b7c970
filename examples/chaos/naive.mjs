// A bot on the native protocol that works on a good day, and has six common mistakes.
// It keeps a bid under the market, and trades its position from 0 up to 5 and back.
//
//     tickyard chaos --run "node naive.mjs" --position-limit 10      (Node 22 or newer)

const url = process.env.TICKYARD_URL.replace("http", "ws");
const login = { type: "login", api_key: process.env.TICKYARD_API_KEY };
const symbol = "ACME", MOST = 5;
const bids = new Map(), unanswered = new Map();
let trade, quote, position = 0, side = "buy";

// Mistake 1: when this socket closes or falls silent, nothing opens another.
const feed = new WebSocket(`${url}/v1/feed`);
feed.onopen = () => feed.send(JSON.stringify({ type: "subscribe", channel: "book", symbol }));
feed.onmessage = ({ data }) => {
  // Mistake 2: it never looks at `seq`.
  for (const [price, qty] of JSON.parse(data).flatMap((message) => message.bids ?? [])) {
    qty ? bids.set(price, qty) : bids.delete(price);
  }
};

function connect() {
  trade = new WebSocket(`${url}/v1/trade`);
  trade.onopen = () => {
    send(login);
    // Mistake 3: an order without an answer may well stand.
    const again = [...unanswered.values()];
    unanswered.clear();
    for (const order of again) place(order);
  };
  trade.onmessage = ({ data }) => {
    for (const report of JSON.parse(data)) {
      unanswered.delete(report.id); // Mistake 4: a refusal may say how long to wait.
      // Mistake 5: fills that come while it is away never get into the position.
      if (report.type === "fill") position += report.side === "buy" ? report.qty : -report.qty;
    }
  };
  trade.onerror = trade.onclose = ({ target }) => {
    target.onerror = target.onclose = null;
    setTimeout(connect, 10);
  };
}

function send(message) {
  if (trade.readyState === WebSocket.OPEN) trade.send(JSON.stringify(message));
}

function place(order) {
  const id = crypto.randomUUID().slice(0, 8);
  unanswered.set(id, order);
  if (order.price) quote = id;
  send({ type: "new", id, symbol, qty: 1, ...order });
}

function withdraw() {
  if (quote) send({ type: "cancel", id: quote });
  quote = null; // Mistake 6: it is forgotten even if the cancel fails.
}

function step() {
  if (!bids.size || trade.readyState !== WebSocket.OPEN) return;
  withdraw();
  place({ side: "buy", price: (0.8 * Math.max(...bids.keys())).toFixed(2) });
  side = position <= 0 ? "buy" : position >= MOST ? "sell" : side;
  place({ side });
}

connect();
const steps = setInterval(step, 200);
process.on("SIGTERM", () => {
  clearInterval(steps);
  withdraw();
  setTimeout(process.exit, 200);
});
