// @ts-check
// Supports document readers and barcode scanners, which act as a keyboard and type into whatever has
// the focus. This script undoes that typing, and moves it to the field where it belongs.

import { snapshot } from "./fields.js";
import { fill, input, showAlert, showError } from "./page.js";

/** Longer than a reader's pause between rows, but shorter than a person's pause before a scan. */
const SILENCE_MS = 400;
/** Every row of a machine-readable zone has a filler character, and no other field accepts one. */
const ZONE_START = /^[A-Z0-9]+[<;][A-Z0-9<;\s]*$/i;
const FISCAL_CODE = /^[A-Z]{6}\w{2}[A-Z]\w{2}[A-Z]\w{3}[A-Z]$/i;

/**
 * @param {import("./autosave.js").Autosave} autosave
 * @param {() => void} moveOn
 */
export function followReader(autosave, moveOn) {
  const box = input("mrz");
  box.tabIndex = -1;
  let timer = 0;
  /** The keys that arrived without a pause. @type {{ target: EventTarget | null, text: string, time: number, undo: () => void }} */
  let burst = { target: null, text: "", time: 0, undo: () => {} };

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
    if (target !== burst.target || time - burst.time > SILENCE_MS || !text) {
      const isField = target instanceof HTMLElement && target.matches(".field > :not([type=file])");
      burst = { target, text: "", time, undo: isField ? snapshot(input(target.id)) : () => {} };
    }
    burst = { ...burst, text: burst.text + text, time };
    const isBarcode = target instanceof HTMLSelectElement && FISCAL_CODE.test(burst.text);
    if (!isBarcode && !ZONE_START.test(burst.text)) return;
    event.preventDefault();
    burst.undo();
    burst.target = null;
    if (isBarcode) return takeFiscalCode(burst.text);
    box.value = burst.text;
    box.focus();
    box.dispatchEvent(new Event("input", { bubbles: true }));
  };
  /** @param {EventTarget | null} target */
  const takesText = (target) => target === box || (target instanceof HTMLInputElement && target.type !== "file");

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
 * Enters a scanned fiscal code, unless the form has another one.
 * @param {string} scanned
 */
function takeFiscalCode(scanned) {
  const field = input("fiscalNumber");
  const present = field.value.replace(/\s/g, "").toUpperCase();
  field.focus();
  showAlert("scan");
  field.addEventListener("input", () => showAlert("scan"), { once: true });
  if (!present) fill(field.id, scanned);
  else if (present !== scanned.toUpperCase()) showAlert("scan", `${field.form?.dataset.otherCode} ${scanned.toUpperCase()}`);
}
