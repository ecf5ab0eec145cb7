// @ts-check
// Comfort only: every page works without these scripts.

import { helpWithForm } from "./form.js";
import { followProgress } from "./progress.js";

const form = document.getElementById("identify");
if (form instanceof HTMLFormElement) helpWithForm(form);

if (!document.querySelector("[autofocus]")) {
  /** @type {HTMLElement | null} */ (document.querySelector("#seal input:not([type=hidden])"))?.focus({ preventScroll: true });
}

const state = document.getElementById("mail-state");
if (state) followProgress(state);

const printButton = document.getElementById("print");
if (printButton) {
  printButton.hidden = false;
  printButton.addEventListener("click", () => window.print());
  printButton.focus();
}

document.addEventListener("submit", ({ submitter }) => {
  if (submitter?.dataset.busy) submitter.textContent = submitter.dataset.busy;
});

// A page that the back button brings from memory may show a receipt that has been handed over. The form keeps its typing.
window.addEventListener("pageshow", (event) => {
  if (event.persisted && !form) location.reload();
});
