// Whether the server answers, and is ready. A quiet stream looks just like one whose server hangs, so the page asks.

import { SERVER } from "./access.js";
import { byId, setText } from "./dom.js";
import { sleep } from "./pace.js";

const EVERY_SECONDS = 2;
const PATIENCE_SECONDS = 5;

export let answering = true;

export async function watchServer(onChange) {
  for (;;) {
    if (!document.hidden) {
      const readiness = await ask();
      setText(byId("offline"), readiness ? troubleText(readiness) : "The server does not answer. Trying again…");
      setText(byId("compiling"), compilingText(readiness?.compiling));
      if (answering !== Boolean(readiness)) onChange((answering = Boolean(readiness)));
    }
    await sleep(EVERY_SECONDS);
  }
}

async function ask() {
  try {
    const signal = AbortSignal.timeout(1000 * PATIENCE_SECONDS);
    return await (await fetch(`${SERVER}/readyz`, { signal, cache: "no-store" })).json();
  } catch {
    return undefined;
  }
}

function troubleText({ code, detail }) {
  return code ? `The server cannot store readings: ${detail}` : "";
}

function compilingText(kinds) {
  if (!kinds?.length) return "";
  const models = `${new Intl.ListFormat("en").format(kinds)} model${kinds.length > 1 ? "s" : ""}`;
  return `The server is compiling its ${models}. That can take a few minutes, and sessions of that kind wait for it.`;
}
