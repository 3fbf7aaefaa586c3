// The API key. It is kept for this tab alone, and is sent only in a header.

import { field, openDialog } from "./forms.js";
import { el } from "./dom.js";

const NAME = "doeservice key";
let question = null;

export const storedKey = () => sessionStorage.getItem(NAME);

/** Whether the key was changed. Requests that are refused together share one dialog. */
export function askForKey(complaint) {
  question ??= ask(complaint).finally(() => (question = null));
  return question;
}

async function ask(complaint) {
  const input = el("input", { type: "password", autocomplete: "off", required: !storedKey() });
  const help = storedKey()
    ? "Leave it empty to forget the present one."
    : "The operator makes one with: doe keys create";
  const isChanged = await openDialog({
    title: "This service needs a key",
    body: [field("API key", input, help)],
    complaint,
    submit: "Continue",
    act() {
      const key = input.value.trim();
      if (/[^!-~]/.test(key))
        throw new Error("A key has no spaces and no accents. Paste it again.");
      if (key) sessionStorage.setItem(NAME, key);
      else sessionStorage.removeItem(NAME);
    },
  });
  document.getElementById("change-key").hidden = !storedKey();
  return isChanged;
}
