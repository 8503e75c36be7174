// Taking files that are dropped on the page, or chosen.

import { byId, say } from "./dom.js";

const ONE_AT_A_TIME =
  "Drop one file at a time, with its spec if it has one. To fuse several together, run: sensorfuse fuse FILE...";

/** `onFile` gets a recording, and the file of its spec if one came with it. */
export function acceptFiles(onFile) {
  const take = (files) => {
    const spec = files.length === 2 ? files.find((file) => /\.json$/i.test(file.name)) : undefined;
    const [file, ...more] = files.filter((one) => one !== spec);
    if (more.length) say(ONE_AT_A_TIME, "bad");
    else if (file && !document.querySelector("dialog[open]")) onFile(file, spec);
  };
  for (const button of document.querySelectorAll("[data-pick-file]")) button.onclick = () => choose(take, true);
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      byId("drop-hint").hidden = type !== "dragover";
      if (type === "drop") take([...event.dataTransfer.files]);
    });
  }
}

export function choose(onFiles, multiple = false) {
  const picker = Object.assign(byId("file"), { multiple, value: "" }); // so that the same file can be chosen again
  picker.onchange = () => picker.files.length && onFiles([...picker.files]);
  picker.click();
}
