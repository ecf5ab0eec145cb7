// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Keeps typing that the server has not confirmed in the tab's session storage, so that it survives
// a reload, a lost connection and a new login.

import { input, post } from "./page.js";

/** The same as the life of a draft on the server. */
const KEPT_MS = 2 * 60 * 60 * 1000;

/**
 * The form's fields as the autosave route takes them. `edit` numbers the change, and `changed` names
 * the fields that are not saved.
 * @typedef {Record<string, string>} Typing
 */

/**
 * @param {string} address The form's address.
 * @param {Typing} typing
 */
export function keep(address, typing) {
  sessionStorage.setItem(address, JSON.stringify({ ...typing, keptAt: String(Date.now()) }));
}

/** @param {string} address */
export function forget(address) {
  sessionStorage.removeItem(address);
}

/**
 * Returns the typing that the page's draft may lack. Forgets what the server has, and saves the typing
 * of other drafts.
 * @param {HTMLElement | null} form The identification form or its review, if the page has one.
 * @returns {Typing | undefined}
 */
export function settleUnsaved(form) {
  let own;
  for (const [address, typing] of listKept()) {
    const isOwn = address === form?.dataset.draft;
    // The number identifies a change, even if the submitted form has got a new address.
    const isSaved = typing.edit === form?.dataset.edit && !("unsaved" in form.dataset);
    if (isSaved) forget(address);
    else if (isOwn) own = typing;
    else send(address, typing);
  }
  return own;
}

/**
 * Keeps the language that the clerk chose on the review. Unlike the other choices it has a default,
 * so its loss would go unnoticed.
 * @param {HTMLElement} review
 */
export function keepLanguage(review) {
  const list = input("language");
  const [draft, language] = sessionStorage.getItem("language")?.split(" ") ?? [];
  if (draft === review.dataset.draft) list.value = language;
  list.addEventListener("change", () => sessionStorage.setItem("language", `${review.dataset.draft} ${list.value}`));
}

/** Makes the log-out button first save what it can, and then leave nothing in the browser. */
export function clearAtLogOut() {
  const form = document.querySelector("form[action='/logout']");
  if (!(form instanceof HTMLFormElement)) return;
  form.addEventListener("submit", async (event) => {
    if (sessionStorage.length === 0 || !navigator.onLine) return;
    event.preventDefault();
    await Promise.all(listKept().map(([address, typing]) => send(address, typing)));
    sessionStorage.clear();
    form.submit();
  });
}

/**
 * @param {string} address
 * @param {Typing} typing
 */
async function send(address, typing) {
  const reply = await post(`${address}/typing`, typing);
  if (reply?.ok || reply?.status === 409) forget(address);
}

/** @returns {[string, Typing][]} */
function listKept() {
  /** @type {[string, Typing][]} */
  const kept = [];
  for (const address of Object.keys(sessionStorage).filter((key) => key.startsWith("/identify/"))) {
    const typing = JSON.parse(sessionStorage.getItem(address) ?? "{}");
    if (Date.now() - Number(typing.keptAt) > KEPT_MS) forget(address);
    else kept.push([address, typing]);
  }
  return kept;
}
