// Builds the page. Everything from the exchange goes in as text, never as markup.

export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name === "role" || name.startsWith("aria-")) node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children);
  return node;
}

export function setText(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

export const note = (text = "") => el("p", { className: "note" }, text);
export const row = (...cards) => el("div", { className: "row" }, ...cards);
export const region = (label, ...children) => el("section", { className: "card", "aria-label": label }, ...children);
export const card = (title, ...children) => region(title, el("h2", {}, title), ...children);
export const field = (text, control, className = "") => el("label", { className }, text, control);
export const button = (text, onclick) => el("button", { type: "button", onclick }, text);

export const toolbar = (...children) => el("div", { className: "bar-of" }, ...children);

export function classed(className, node) {
  node.classList.add(className);
  return node;
}

// Buttons of which one is pressed.
export function tabs(names, chosen, onChoose) {
  const buttons = names.map((name) => button(name, () => (press(name), onChoose(name))));
  const press = (name) => buttons.forEach((each, at) => each.setAttribute("aria-pressed", names[at] === name));
  press(chosen);
  return el("span", { className: "tabs" }, ...buttons);
}

export function setOptions(select, choices) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  if (select.dataset.choices !== JSON.stringify(pairs)) {
    const before = select.value;
    select.dataset.choices = JSON.stringify(pairs);
    select.replaceChildren(...pairs.map(([value, text]) => el("option", { value }, text)));
    if (pairs.some(([value]) => value === before)) select.value = before;
  }
  return select;
}

export function figures(...names) {
  const values = names.map(() => el("dd"));
  const items = names.map((name, at) => el("div", {}, el("dt", {}, name), values[at]));
  return {
    node: el("dl", { className: "figures" }, ...items),
    show: (...cells) => cells.forEach((cell, at) => fill(values[at], cell)),
    items,
  };
}

// A cell is text, or {text, style, bar: [from, to], action}. Rows are reused, and with `keyOf` a
// row stays with its item, so that a button keeps both the focus and its meaning.
export function table(headings, whenEmpty, keyOf = (_, at) => at) {
  const body = el("tbody");
  const head = el("thead", {}, el("tr", {}, ...headings.map((text) => el("th", {}, text))));
  const [grid, empty] = [el("table", {}, head, body), note(whenEmpty)];
  let lines = new Map();
  function show(rows) {
    const before = lines;
    lines = new Map(rows.map((cells, at) => [keyOf(cells, at), before.get(keyOf(cells, at))]));
    for (const [key, line] of before) if (!lines.has(key)) line.remove();
    rows.forEach((cells, at) => {
      const line = before.get(keyOf(cells, at)) ?? el("tr", {}, ...cells.map(() => el("td")));
      lines.set(keyOf(cells, at), line);
      if (body.children[at] !== line) body.insertBefore(line, body.children[at] ?? null);
      cells.forEach((cell, column) => fill(line.children[column], cell));
    });
    [grid.hidden, empty.hidden] = [!rows.length, rows.length > 0];
  }
  show([]);
  return { node: el("div", { className: "scroll" }, grid, empty), show };
}

function fill(node, cell) {
  const { text, style = "", bar, action, label } = cell instanceof Object ? cell : { text: cell };
  node.className = bar ? `bar ${style}` : style;
  if (bar) {
    node.style.setProperty("--from", `${100 * Math.min(...bar)}%`);
    node.style.setProperty("--to", `${100 * Math.max(...bar)}%`);
  }
  if (action) {
    const control = node.firstElementChild ?? node.appendChild(button(text));
    control.onclick = action;
    control.setAttribute("aria-label", label);
    setText(control, text);
  } else {
    setText(node, text ?? "–");
  }
}

// Where an action says how it went. `work` returns the words for success.
export function outcome() {
  const node = el("p", { className: "outcome", role: "status" });
  function say(text, refused = false) {
    node.classList.toggle("refused", refused);
    setText(node, text ?? "");
  }
  async function attempt(work) {
    try {
      say(await work());
    } catch (error) {
      say(`${error.code ? "Refused" : "Failed"}: ${error.message}`, true);
    }
  }
  return { node, attempt, say };
}

export function form(onSubmit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit(event.submitter?.value);
  };
  return el("form", { onsubmit }, ...children);
}

export const submit = (text, value = "", className = "") => el("button", { value, className }, text);
