// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Shows what the server has worked out for each field of the identification form, and tracks which
// values the clerk did not type. The script itself derives no value.

import { fill, input, showError, withoutSpaces } from "./page.js";

/**
 * @typedef {object} FieldState
 * @property {string} value
 * @property {boolean} isFilled The value came from a source, and was not typed.
 * @property {string} hint
 * @property {string | null} offer The value of a source that disagrees.
 * @property {string | null} error
 */

/**
 * Sets whether the field's value came from a source. The hidden field tells that to the server.
 * @param {HTMLInputElement} field
 * @param {boolean} isFilled
 */
export function markFilled(field, isFilled) {
  const filled = new URLSearchParams(input("filled").value);
  if (isFilled) filled.set(field.id, field.value);
  else filled.delete(field.id);
  input("filled").value = filled.toString();
  field.toggleAttribute("data-filled", isFilled);
}

/**
 * Returns a function that puts the field back as it is now.
 * @param {HTMLInputElement} field
 */
export function snapshot(field) {
  const [value, isFilled] = [field.value, "filled" in field.dataset];
  return () => {
    field.value = value;
    field.dispatchEvent(new CustomEvent("change", { bubbles: true, detail: { isFilled } }));
  };
}

/**
 * @param {HTMLInputElement} field
 * @param {FieldState} state
 */
export function showState(field, state) {
  const hasFocus = field === document.activeElement;
  // The health card's prefix is in the focused field before the server knows of it.
  const isPrefix = hasFocus && !state.value && !("filled" in field.dataset);
  if (field.value !== state.value && !isPrefix) {
    field.value = state.value;
    // What the clerk is about to type must replace the value, and not extend it.
    if (hasFocus && field instanceof HTMLInputElement) field.select();
    field.dispatchEvent(new Event("refill"));
    if (state.value) clearError(field.id);
  }
  markFilled(field, state.isFilled);
  showHint(field, state);
}

/**
 * Removes the error that the last submit found in a field, also from the list at the top.
 * @param {string} id
 */
export function clearError(id) {
  showError(input(id), undefined);
  const item = document.querySelector(`#errors a[href="#${id}"]`)?.parentElement;
  const list = item?.parentElement;
  item?.remove();
  if (list?.children.length === 0 && list === document.querySelector("#errors ul")) document.getElementById("errors")?.remove();
}

/**
 * Shows the error of a fiscal code at once, unless the clerk is still typing it.
 * @param {FieldState} state
 */
export function showCodeError({ value, error }) {
  const field = input("fiscalNumber");
  const isUnfinished = field === document.activeElement && withoutSpaces(value).length < 16;
  showError(field, isUnfinished ? undefined : (error ?? undefined));
}

/**
 * @param {HTMLInputElement} field
 * @param {FieldState} state
 */
function showHint(field, { hint, offer }) {
  const line = document.getElementById(`${field.id}-hint`);
  if (!line || line.dataset.shown === `${hint} ${offer}`) return;
  line.dataset.shown = `${hint} ${offer}`;
  line.ariaLive = offer === null ? null : "polite";
  line.textContent = hint;
  field.toggleAttribute("data-differs", offer !== null);
  if (offer === null) return;
  // Tab must skip the button, or the next field's typing would press it. The value can be typed.
  const button = Object.assign(document.createElement("button"), { type: "button", tabIndex: -1, className: "link", textContent: field.form?.dataset.take });
  button.addEventListener("click", () => {
    fill(field.id, offer);
    field.focus();
  });
  line.append(" ", button);
}
