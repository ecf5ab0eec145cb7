// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Queries ANPR without leaving the page, so that the clerk can go on typing or scanning meanwhile.

import { input, post, showAlert } from "./page.js";

/** Longer than the slowest query that the server allows. */
const REPLY_MS = 5 * 60 * 1000;

/**
 * @param {import("./autosave.js").Autosave} autosave
 * @param {() => void} moveOn
 */
export function queryInBackground(autosave, moveOn) {
  const button = input("ask-anpr");
  if (!button) return;
  const label = button.textContent;
  /** The fiscal code that the latest unanswered query is about. @type {string | null} */
  let asked = null;

  /** @param {string | null} code */
  const setAsked = (code) => {
    asked = code;
    button.ariaBusy = code === null ? null : "true";
    button.textContent = code === null ? label : (button.dataset.waiting ?? label);
  };

  button.addEventListener("click", async (event) => {
    event.preventDefault();
    const [code, focused] = [input("fiscalNumber").value, document.activeElement];
    if (asked === code) return;
    setAsked(code);
    showAlert("anpr-error");
    if (!(await autosave.save())) {
      // The ordinary submit deals with an ended session and with a sealed draft.
      setAsked(null);
      return button.form?.requestSubmit(button);
    }
    const reply = await post(`${button.form?.dataset.draft}/anpr`, {}, REPLY_MS);
    const result = reply?.ok ? await reply.json().catch(() => null) : null;
    await autosave.save();
    if (asked !== code) return;
    setAsked(null);
    if (input("fiscalNumber").value !== code) return;
    const error = result ? result.error : button.dataset.failed;
    if (error) showAlert("anpr-error", error);
    else if (document.activeElement === focused) moveOn();
  });
  for (const id of ["fiscalNumber", "identificationType"]) input(id).addEventListener("input", () => showAlert("anpr-error"));
}
