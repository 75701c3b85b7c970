// The exchange's REST routes and sockets, and the keys that this tab holds.

const [PATIENCE_MS, RETRY_MS] = [20_000, 1000];

// A key that `lasts` outlives the tab, since a player who has joined cannot ask for it again.
export const keys = {
  get: (name) => sessionStorage.getItem(name) ?? localStorage.getItem(name),
  set(name, value, lasts = false) {
    if (!value && localStorage.getItem(name) === keys.get(name)) localStorage.removeItem(name);
    if (value && lasts) localStorage.setItem(name, value);
    if (value) sessionStorage.setItem(name, value);
    else sessionStorage.removeItem(name);
  },
};

// Moves a token from the address into the tab, so that it stays out of history and screenshots.
export function takeToken() {
  const token = new URLSearchParams(location.search).get("token");
  if (token !== null) {
    keys.set("token", token);
    history.replaceState(null, "", location.pathname + location.hash);
  }
}

// A refusal is thrown with the exchange's `code`. An error without one is a lost connection.
export async function call(method, path, { key = keys.get("token"), body, query = {}, patienceMs, asFile } = {}) {
  if (key && !/^[ -~]+$/.test(key)) {
    throw Object.assign(new Error("a key holds only ASCII characters"), { code: "unauthorized" });
  }
  const parameters = String(new URLSearchParams(query));
  let response, answer;
  try {
    response = await fetch(parameters ? `${path}?${parameters}` : path, {
      method,
      headers: key ? { Authorization: `Bearer ${key}` } : {},
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(patienceMs ?? PATIENCE_MS),
    });
    answer = await (asFile && response.ok ? response.blob() : response.json());
  } catch {
    throw new Error("the exchange did not answer");
  }
  if (!response.ok) throw Object.assign(new Error(answer.message), { code: answer.code });
  return answer;
}

export const refusal = (message) => Object.assign(new Error(message), { code: "bad_request" });

// A socket that opens again whenever it drops, and each time says `hello`, if there is one.
export function stream(base, path, hello, onMessage, onDrop = () => {}) {
  let [socket, retry] = [null, 0];
  function open() {
    socket = new WebSocket((base ?? location.origin).replace(/^http/, "ws").replace(/\/$/, "") + path);
    socket.onopen = () => hello && socket.send(JSON.stringify(hello));
    socket.onmessage = (event) => onMessage(JSON.parse(event.data));
    socket.onclose = () => {
      // At random, so that a room's pages do not all come back in one instant.
      retry = setTimeout(open, RETRY_MS * (0.5 + Math.random()));
      onDrop();
    };
  }
  function close() {
    clearTimeout(retry);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
  }
  open();
  return { close };
}

// Keeps one stream open for the latest `wish`, which is anything that JSON can hold, or null for none.
export function follower(open) {
  let [current, openedFor] = [null, "null"];
  return (wish) => {
    if (JSON.stringify(wish) === openedFor) return;
    current?.close();
    [current, openedFor] = [wish === null ? null : open(wish), JSON.stringify(wish)];
  };
}

export const part = encodeURIComponent;
