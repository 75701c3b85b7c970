// The bot of naive.mjs, made to survive a bad day.
//
//     tickyard chaos --run "node careful.mjs" --position-limit 10      (Node 22 or newer)

const url = process.env.TICKYARD_URL.replace("http", "ws");
const symbol = "ACME", MOST = 5, QUIET_MS = 2000;
const bids = new Map(), open = new Set();
let bookSeq = null; // It is null while the book cannot be trusted.
let ready = false, stopping = false, waitUntil = 0, position = 0, side = "buy";

// A socket that opens again whenever it closes, or says nothing for too long.
function keepOpen(route, first, onMessage, onLoss) {
  let socket, watchdog;
  const send = (message) => socket.send(JSON.stringify(message));
  function heard() {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, QUIET_MS);
  }
  function lost() {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onerror = socket.onclose = null;
    socket.close();
    onLoss();
    setTimeout(connect, 200);
  }
  function connect() {
    socket = new WebSocket(url + route);
    socket.onopen = () => send(first);
    socket.onmessage = ({ data }) => {
      heard();
      JSON.parse(data).forEach(onMessage);
    };
    socket.onerror = socket.onclose = lost;
    heard();
  }
  connect();
  return send;
}

const subscribe = { type: "subscribe", channel: "book", symbol };
const toFeed = keepOpen("/v1/feed", subscribe, onBook, () => (bookSeq = null));

function onBook(message) {
  if (message.type === "snapshot") bids.clear();
  else if (message.type !== "update" || bookSeq === null) return;
  else if (message.seq !== bookSeq + 1) {
    bookSeq = null;
    return toFeed(subscribe);
  }
  bookSeq = message.seq;
  for (const [price, qty] of message.bids) qty ? bids.set(price, qty) : bids.delete(price);
}

// `session` ends the old connection, so the welcome tells the outcome of all that it had sent.
const login = { type: "login", api_key: process.env.TICKYARD_API_KEY, session: "careful" };
const send = keepOpen("/v1/trade", login, onReport, () => (ready = false));

function onReport(report) {
  const { type, id } = report;
  if (type === "welcome") {
    position = report.account.positions.find((held) => held.symbol === symbol)?.qty ?? 0;
    open.clear();
    for (const order of report.orders) open.add(order.id);
  }
  if (type === "welcome" || type === "pong") ready = true;
  if (type === "accepted") open.add(id);
  if (type === "cancelled" || (type === "fill" && !report.left)) open.delete(id);
  if (type === "fill") position += report.side === "buy" ? report.qty : -report.qty;
  if (report.retry_after) waitUntil = Date.now() + 1000 * report.retry_after;
}

function place(order) {
  send({ type: "new", id: crypto.randomUUID().slice(0, 8), symbol, qty: 1, ...order });
}

function step() {
  setTimeout(step, 200);
  if (!ready) return;
  if (stopping && !open.size) process.exit();
  if (Date.now() >= waitUntil) {
    for (const id of open) send({ type: "cancel", id });
    side = position <= 0 ? "buy" : position >= MOST ? "sell" : side;
    if (!stopping && bookSeq !== null && bids.size) {
      place({ side: "buy", price: (0.8 * Math.max(...bids.keys())).toFixed(2) });
      place({ side });
    }
  }
  // The pong comes behind every answer, so the next step starts with nothing in flight.
  ready = false;
  send({ type: "ping" });
}

step();
process.on("SIGTERM", () => (stopping = true));
