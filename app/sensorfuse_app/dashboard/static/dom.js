// Building the page. Text only ever becomes text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Its label shows where the table is too narrow for a header. */
export function numberCell(label, ...children) {
  const cell = element("td", { className: "number" }, ...children);
  cell.dataset.label = label;
  return cell;
}

/** Leaves equal text alone, so that a selection survives and a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const TONES = {
  ok: "good",
  live: "good",
  recording: "",
  warming_up: "",
  excluded: "",
  removed: "",
  reset: "",
  alarm: "bad",
  disagreement: "bad",
};

/** With a `tone`, it may be a user's text. */
export function setStatus(node, status = "", tone) {
  setText(node, tone === undefined ? status.replaceAll("_", " ") : status);
  node.className = `status ${tone ?? TONES[status] ?? "warn"}`;
  return node;
}

/** One child for each key, made by `create` when it is new. The others stay, and keep their focus. */
export function setChildren(parent, keys, create) {
  const existing = new Map(Array.from(parent.children, (child) => [child.dataset.key, child]));
  const wanted = new Set(keys);
  for (const [key, child] of existing) if (!wanted.has(key)) child.remove();
  return keys.map((key, place) => {
    const child = existing.get(key) ?? create(key);
    child.dataset.key ??= key;
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
    return child;
  });
}

export function setOptions(select, values, chosen, label = (value) => value) {
  setChildren(select, values, (value) => new Option(label(value), value));
  if (select.value !== chosen) select.value = chosen;
}

export function onSubmit(form, act) {
  form.onsubmit = (event) => {
    event.preventDefault();
    act();
  };
}

export function say(text, tone = "") {
  setText(byId("message"), text);
  byId("message").className = `note ${tone}`;
}
