// The exchange's REST routes, and the keys that this tab holds.

const PATIENCE_MS = 20_000;

export const keys = {
  get: (name) => sessionStorage.getItem(name),
  set: (name, value) => (value ? sessionStorage.setItem(name, value) : sessionStorage.removeItem(name)),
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
export async function call(method, path, { key = keys.get("token"), body, query = {}, patienceMs } = {}) {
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
    answer = await response.json();
  } catch {
    throw new Error("the exchange did not answer");
  }
  if (!response.ok) throw Object.assign(new Error(answer.message), { code: answer.code });
  return answer;
}

export const part = encodeURIComponent;
