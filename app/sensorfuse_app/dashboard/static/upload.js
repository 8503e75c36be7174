// The dialog that every file goes through: its options, a dry run after each change of them, and only then storing it.

import { explain, withAccess } from "./access.js";
import { byId, onSubmit, say, setText } from "./dom.js";
import { sleep } from "./pace.js";
import { isObject } from "./patches.js";
import { clearPreview, offer, showPreview } from "./preview.js";
import { blame, readChoices, withLabels } from "./upload-fields.js";
import { knownZone } from "./zones.js";

const TYPING_SECONDS = 0.5; // a pause that starts the next dry run
const TOO_LATE = "It is too late to cancel: the readings are being stored.";
const [dialog, form] = [byId("upload"), byId("upload-form")];
let current;

/**
 * A job has a `title`, the `initial` values of fields, the `session` if it is for one that exists or else perhaps a
 * `specFile`, `preview(client, choices, signal)` and `store(client, choices, preview, signal)`.
 */
export function upload(file, job) {
  current = new Upload(file, job);
}

class Upload {
  #file;
  #job;
  #spec;
  /** The choices and what their dry run found, for as long as the form still says the same. */
  #checked;
  #checking = new AbortController();
  #storing;

  constructor(file, job) {
    [this.#file, this.#job] = [file, job];
    form.reset();
    for (const [name, value] of Object.entries(job.initial)) {
      form.elements[name][typeof value === "boolean" ? "checked" : "value"] = value;
    }
    for (const part of form.querySelectorAll("[data-for]")) {
      part.hidden = part.dataset.for !== (job.session ? "backfill" : "new");
    }
    setText(byId("upload-title"), job.title);
    byId("upload-more").open = false;
    byId("upload-inputs").disabled = false;
    clearPreview();
    form.oninput = ({ target }) => this.#edited(target);
    onSubmit(form, () => (this.#checked ? this.#store() : this.#check()));
    byId("upload-cancel").onclick = dialog.oncancel = (event) => this.#cancel(event);
    dialog.onclose = () => dialog.open || this.#checking.abort(); // an earlier file's close may come late
    dialog.showModal();
    this.#takeSpec(job.specFile);
  }

  #edited(field) {
    if (field.type === "file") this.#takeSpec(field.files[0]);
    else if (field.type !== "checkbox") this.#check(TYPING_SECONDS);
  }

  /** A spec's own zone takes the browser's place. */
  async #takeSpec(file) {
    const chosen = new DataTransfer();
    if (file) chosen.items.add(file);
    form.elements.spec.files = chosen.files;
    this.#spec = file && readSpec(file);
    this.#invalidate();
    const zone = knownZone((await this.#spec?.catch(() => {}))?.timezone); // the dry run reports a bad one
    if (zone) form.elements.timezone.value = zone;
    this.#check();
  }

  #invalidate() {
    this.#checking.abort();
    [this.#checking, this.#checked] = [new AbortController(), undefined];
    form.elements.agreed.checked = false;
    byId("upload-submit").disabled = true;
    byId("preview").classList.add("stale");
    setText(byId("upload-progress"), "Reading…");
  }

  async #check(pause = 0) {
    this.#invalidate();
    const { signal } = this.#checking;
    try {
      await sleep(pause);
      const choices = { ...readChoices(this.#file), spec: await this.#spec };
      const found = await withAccess((client) => this.#job.preview(client, choices, signal));
      signal.throwIfAborted();
      this.#checked = { choices, found };
      showError();
      showPreview(found, this.#job.session, choices.reading.timezone);
    } catch (error) {
      if (!signal.aborted) showError(error, !pause);
    }
  }

  async #store() {
    const { choices, found } = this.#checked;
    const switches = { smooth: form.elements.smooth.checked, keepZone: form.elements.keepZone.checked };
    const { signal } = (this.#storing = new AbortController());
    byId("upload-inputs").disabled = byId("upload-submit").disabled = true;
    setText(byId("upload-progress"), "Fusing…");
    let failure;
    try {
      await withAccess((client) => this.#job.store(client, { ...choices, ...switches }, found, signal));
    } catch (error) {
      if (error === signal.reason) say(`Cancelled. Nothing of ${this.#file.name} was kept.`);
      else failure = error;
    }
    [this.#storing, this.#checked] = [];
    const shown = current === this && dialog.open; // a browser closes it at the second Escape, whatever we say
    if (!shown) return failure && say(`${this.#file.name}: ${explain(failure)}`, "bad");
    byId("upload-inputs").disabled = false;
    if (failure) showError(failure, true);
    else dialog.close();
  }

  #cancel(event) {
    if (event.target === form.elements.spec) return; // its file chooser was closed
    event.preventDefault();
    if (!this.#storing) return dialog.close();
    if (!this.#job.session) this.#storing.abort();
    const text = this.#job.session ? TOO_LATE : "Cancelling…";
    setText(byId("upload-progress"), text);
    if (!event.cancelable) say(text, "warn");
  }
}

async function readSpec(file) {
  try {
    const spec = JSON.parse(await file.text());
    if (isObject(spec)) return spec;
    throw new Error("it is no object");
  } catch (error) {
    throw new Error(`${file.name} is taken for the spec, but is not valid JSON: ${error.message}`);
  }
}

/** Or takes it away. `mayFocus` is false while the user types. */
function showError(error, mayFocus) {
  const text = error?.code === "spec_conflict" ? "?session=: this id is taken" : error ? explain(error) : "";
  const mentioned = blame(text);
  byId("upload-error").replaceChildren(...(error ? withLabels(text) : []));
  setText(byId("upload-progress"), "");
  if (!error) return;
  offer("Try again");
  byId("upload-error").scrollIntoView({ block: "nearest" });
  if (mayFocus) (mentioned[0] ?? byId("upload-submit")).focus();
}
