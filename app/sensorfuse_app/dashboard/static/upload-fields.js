// The options of a file as fields, and the reader's messages in those fields' terms.

import { byId, element } from "./dom.js";

const form = byId("upload-form");
const fields = [...form.querySelectorAll(".fields [name]")].filter(({ type }) => type !== "file");
// The reader names an option as a query parameter: "pass ?dates=dmy".
const MENTION = new RegExp(`\\?(${fields.map((field) => field.name).join("|")})=`);

/** `reading` has the options that go to the server as they are. */
export function readChoices(file) {
  const given = fields.map(({ name, value }) => [name, value.trim()]).filter(([, value]) => value);
  const { session = "", reference, timezone = "UTC", ...options } = Object.fromEntries(given);
  return { session, reference, reading: { ...options, timezone, filename: file.name } };
}

/** Texts and nodes, with a field's label in the place of each parameter. */
export function withLabels(message) {
  return message.split(MENTION).map((part, index) => {
    if (index % 2) return element("b", {}, form.elements[part].previousElementSibling.textContent);
    if (!index || !/^[^\s:;,]/.test(part)) return part;
    return ` = ${part.replace(/^(?:%[0-9A-F]{2}|[^\s%])+/, decodeURIComponent)}`; // as it is typed into the field
  });
}

/** Marks the fields that the message mentions, and no others, and brings them into view. Returns them. */
export function blame(message) {
  const mentioned = message.split(MENTION).flatMap((name, index) => (index % 2 ? [form.elements[name]] : []));
  for (const field of fields) field.ariaInvalid = mentioned.includes(field) ? "true" : null;
  if (mentioned.some((field) => byId("upload-more").contains(field))) byId("upload-more").open = true;
  return mentioned;
}

/** From pairs of a sensor's name in the file and the one that it is to have. */
export function setRenames(pairs) {
  const items = pairs.filter(([old, name]) => name && name !== old).map((pair) => pair.join("="));
  form.elements.rename.value = items.map((it) => (/[,"]/.test(it) ? `"${it.replaceAll('"', '""')}"` : it)).join(",");
}
