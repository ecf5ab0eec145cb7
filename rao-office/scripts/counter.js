// SPDX-License-Identifier: Apache-2.0
// @ts-check
// The entry point of the counter's scripts. They are a progressive enhancement: every page works
// without JavaScript.

import { helpWithForm } from "./form.js";
import { reportNotSent } from "./page.js";
import { followProgress, refreshProgress } from "./progress.js";
import { clearAtLogOut, keepLanguage, settleUnsaved } from "./unsaved.js";

const form = document.getElementById("identify");
const review = document.getElementById("seal");
const isLoggedIn = "notSent" in document.body.dataset;
const unsaved = isLoggedIn ? settleUnsaved(form ?? review) : undefined;
if (form instanceof HTMLFormElement) helpWithForm(form, unsaved);
// This review lacks something that the clerk has typed.
else if (unsaved) location.replace(review?.dataset.draft ?? "/identify");
if (review) keepLanguage(review);
clearAtLogOut();

if (!document.querySelector("[autofocus]")) {
  /** @type {HTMLElement | null} */ (document.querySelector("#seal input:not([type=hidden])"))?.focus({ preventScroll: true });
}

const state = document.getElementById("mail-state");
if (state) followProgress(state);

const printButton = document.getElementById("print");
if (printButton) {
  printButton.hidden = false;
  printButton.addEventListener("click", async () => {
    // A colleague may have cancelled the request since the page was loaded.
    if (!state || (await refreshProgress(state))) window.print();
  });
  printButton.focus();
}

document.addEventListener("submit", (event) => {
  const { submitter } = event;
  if (!navigator.onLine && isLoggedIn && !event.defaultPrevented) {
    event.preventDefault();
    reportNotSent();
  } else if (submitter?.dataset.busy) {
    submitter.textContent = submitter.dataset.busy;
  }
});

// Reload a page that comes from the back/forward cache, because it may show a receipt that has
// since been handed over. The identification form is not reloaded, so that it keeps its values.
window.addEventListener("pageshow", (event) => {
  if (event.persisted && !form) location.reload();
});
