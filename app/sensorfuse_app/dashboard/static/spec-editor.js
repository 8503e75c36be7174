// The dialog that changes a session's spec. Its fields and its JSON are two views of one draft.

import { explain, withAccess } from "./access.js";
import { confirmed } from "./confirm.js";
import { byId, element, onSubmit, say, setText } from "./dom.js";
import { difference, isObject, spelledOut, valueAt, withValue } from "./patches.js";
import { strangers } from "./reported.js";
import { specFields } from "./spec-fields.js";

/** `reported` has the names of the `sensors` and the `channels` that have had readings. */
export function editSpec({ id, spec: { id: _, ...original } }, reported) {
  const text = byId("spec-text");
  let draft = original;
  const get = (path) => valueAt(draft, path);
  const set = (path, value) => {
    draft = withValue(draft, path, value, original);
    text.value = JSON.stringify(draft, null, 2);
    warn();
  };
  const warn = () => {
    const notes = strangers(draft, reported).map((it) => element("p", { className: "note warn" }, it));
    byId("spec-warnings").replaceChildren(...notes);
  };
  const showFields = () => byId("spec-fields").replaceChildren(...specFields({ get, set, showFields }, reported));
  text.value = JSON.stringify(draft, null, 2);
  text.oninput = () => {
    try {
      draft = parsed(text.value);
    } catch {
      return (byId("spec-fields").disabled = true); // or a field would overwrite what is being typed
    }
    byId("spec-fields").disabled = false;
    showFields();
    warn();
  };
  onSubmit(byId("spec-form"), () =>
    apply(id, original, reported).catch((error) => setText(byId("spec-error"), explain(error))),
  );
  showFields();
  warn();
  byId("spec-fields").disabled = byId("spec-json").open = false;
  setText(byId("spec-title"), `Spec of ${id}`);
  setText(byId("spec-error"), "");
  byId("spec").showModal();
}

async function apply(id, original, reported) {
  const draft = parsed(byId("spec-text").value);
  const patch = difference(original, draft);
  const known = strangers(original, reported);
  const added = strangers(draft, reported).filter((it) => !known.includes(it));
  if (added.length && !(await confirmed("Is that name right?", "Apply anyway", ...added))) return;
  const changed = Object.keys(patch).length > 0;
  if (changed) await withAccess((client) => client.change(id, patch));
  byId("spec").close();
  say(changed ? "The spec was changed." : "Nothing was changed.");
}

function parsed(text) {
  try {
    const spec = JSON.parse(text);
    if (isObject(spec)) return spelledOut(spec);
    throw new Error("a spec is an object, such as {}");
  } catch (error) {
    throw new Error(`This is not valid JSON: ${error.message}`);
  }
}
