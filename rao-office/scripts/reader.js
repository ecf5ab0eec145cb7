// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Supports document readers and barcode scanners, which act as a keyboard and type into whatever has
// the focus. This script undoes that typing, and moves it to the field where it belongs.

import { snapshot } from "./fields.js";
import { fill, input, showAlert, showError, withoutSpaces } from "./page.js";

/** Longer than a reader's pause between rows, but shorter than a person's pause before a scan. */
const SILENCE_MS = 400;
/** Longer than a scanner's pause between keys, but shorter than a person's. */
const KEY_GAP_MS = 100;
/** Every row of a machine-readable zone has a filler character, and no other field accepts one. */
const ZONE_START = /^[A-Z0-9]+[<;][A-Z0-9<;\s]*$/i;
/** Only ten letters can stand for a digit, so a word of sixteen letters does not match. */
const FISCAL_CODE = /^[A-Z]{6}[\dLMNP-V]{2}[A-EHLMPRST][\dLMNP-V]{2}[A-Z][\dLMNP-V]{3}[A-Z]$/i;

/**
 * @typedef {object} Key
 * @property {string} text
 * @property {number} gap The time since the key before it.
 * @property {number} time
 * @property {() => void} undo Puts the field back as it was before this key.
 */

/**
 * @param {import("./autosave.js").Autosave} autosave
 * @param {() => void} moveOn
 */
export function followReader(autosave, moveOn) {
  const box = input("mrz");
  box.tabIndex = -1;
  let timer = 0;
  /** @type {EventTarget | null} */
  let keysTarget = null;
  /** The keys that the target has got without a silence. @type {Key[]} */
  let keys = [];

  const read = async () => {
    timer = 0;
    autosave.note(box);
    const state = (await autosave.save())?.mrz;
    if (!state || timer) return;
    showError(box, state.error ?? undefined);
    // A zone that cannot be read would stop the form, and the clerk may prefer to type the details.
    if (state.error) {
      box.value = "";
      autosave.note(box);
    } else if (state.value && document.activeElement === box) {
      moveOn();
    }
  };
  const waitForSilence = () => {
    clearTimeout(timer);
    timer = setTimeout(read, SILENCE_MS);
  };

  /**
   * @param {Event} event
   * @param {string} text
   */
  const follow = (event, text) => {
    const { target, timeStamp: time } = event;
    const gap = time - (keys.at(-1)?.time ?? 0);
    if (target !== keysTarget || gap > SILENCE_MS || !text) keys = [];
    keysTarget = target;
    const isField = target instanceof HTMLElement && target.matches(".field > :not([type=file])");
    keys.push({ text, gap, time, undo: isField ? snapshot(input(target.id)) : () => {} });

    // Nobody types a word into a list, so there the speed does not matter.
    const scan = target instanceof HTMLSelectElement ? keys : scannedKeys(keys);
    const scanned = scan.map((key) => key.text).join("");
    const isBarcode = scan.length > 1 && FISCAL_CODE.test(scanned);
    if (!isBarcode && !ZONE_START.test(scanned)) return;
    event.preventDefault();
    scan[0].undo();
    keys = [];
    if (isBarcode) return takeFiscalCode(scanned, target);
    box.value = scanned;
    box.focus();
    box.dispatchEvent(new Event("input", { bubbles: true }));
  };
  /** @param {EventTarget | null} target */
  const takesText = (target) => target === box || (target instanceof HTMLInputElement && target.type !== "file");

  document.addEventListener("focusout", () => (keys = []));
  document.addEventListener("beforeinput", (event) => event.target === box || follow(event, event.data ?? ""));
  document.addEventListener("keydown", (event) => {
    if (!takesText(event.target) && event.key.length === 1 && !event.ctrlKey) follow(event, event.key);
  });
  box.addEventListener("input", waitForSilence);
  box.addEventListener("keydown", (event) => {
    if (timer && event.key === "Tab") event.preventDefault();
    // Input after a pause is a new document, so clear the previous one.
    if (!timer && event.key.length === 1 && !event.ctrlKey) box.value = "";
  });
}

/**
 * Returns the last keys that came too fast for a person. The clerk may have typed just before them.
 * @param {Key[]} keys
 */
function scannedKeys(keys) {
  let start = keys.length - 1;
  // A zone's first letter and its filler belong together, even if a busy computer delays one.
  if (start > 0 && /^[CIP][<;]$/.test(keys[start - 1].text + keys[start].text)) start -= 1;
  while (start > 0 && keys[start].gap < KEY_GAP_MS) start -= 1;
  return keys.slice(start);
}

/**
 * Enters a scanned fiscal code. It replaces another one only if the clerk scanned into that field.
 * @param {string} scanned
 * @param {EventTarget | null} target
 */
function takeFiscalCode(scanned, target) {
  const field = input("fiscalNumber");
  const present = target === field ? "" : withoutSpaces(field.value).toUpperCase();
  field.focus();
  showAlert("scan");
  field.addEventListener("input", () => showAlert("scan"), { once: true });
  if (!present) fill(field.id, scanned);
  else if (present !== scanned.toUpperCase()) showAlert("scan", `${field.form?.dataset.otherCode} ${scanned.toUpperCase()}`);
}
