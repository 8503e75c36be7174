// Asking before something is done that cannot be undone.

import { byId, element, onSubmit, setText } from "./dom.js";

/** Whether the button named `action` was pressed. Each of the `consequences` is a paragraph. */
export function confirmed(question, action, ...consequences) {
  const dialog = byId("confirm");
  setText(byId("confirm-title"), question);
  setText(byId("confirm-action"), action);
  byId("confirm-text").replaceChildren(...consequences.map((text) => element("p", {}, text)));
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => dialog.open || resolve(false); // an earlier question's close may come late
    onSubmit(byId("confirm-form"), () => {
      resolve(true);
      dialog.close();
    });
  });
}
