// @ts-check
// Supports document readers that act as a keyboard and type the machine-readable zone (MRZ) into
// the focused field. This script moves that input to the MRZ field, and the server parses it.

import { fill, input, lookUp, showError } from "./page.js";

/** Longer than a reader's pause between rows, but shorter than a person's pause before a scan. */
const SILENCE_MS = 400;
// A new scan always overwrites these fields. Other fields keep a value that the clerk typed, and
// the review page warns if it differs from the scan.
const OF_THE_DOCUMENT = ["idCardType", "idCardDocNumber", "idCardExpirationDate"];

/**
 * @param {HTMLFormElement} form
 * @param {() => void} moveOn
 */
export function followReader(form, moveOn) {
  const box = input("mrz");
  box.tabIndex = -1;
  let timer = 0;
  /** The field's value before the current burst of keystrokes. */
  let before = { value: "", time: 0, field: box };
  /** @type {Record<string, string>} */
  let lastRead = {};

  const read = async () => {
    timer = 0;
    if (!box.value.trim()) return showError(box, undefined);
    const reply = await lookUp("/lookup/document", { text: box.value });
    if (!reply || timer) return;
    showError(box, reply.error);
    if (!reply.fields) return fill("mrz", "");
    for (const [id, value] of Object.entries(reply.fields)) {
      if (value && (OF_THE_DOCUMENT.includes(id) || [lastRead[id], ""].includes(input(id).value))) fill(id, value);
    }
    lastRead = reply.fields;
    moveOn();
  };
  const waitForSilence = () => {
    clearTimeout(timer);
    timer = setTimeout(read, SILENCE_MS);
  };

  form.addEventListener("beforeinput", ({ target: field, timeStamp: time }) => {
    if (!(field instanceof HTMLInputElement)) return;
    before = field === before.field && time - before.time < SILENCE_MS ? { ...before, time } : { value: field.value, time, field };
  });
  form.addEventListener("input", ({ target: field }) => {
    if (field === box) return waitForSilence();
    if (field !== before.field || !(field instanceof HTMLInputElement)) return;
    // Detect an MRZ by its filler character: every row contains one, and no other field accepts it.
    const burst = field.value.startsWith(before.value) ? field.value.slice(before.value.length) : field.value;
    if (!/^[A-Z0-9]+[<;][A-Z0-9<;\s]*$/i.test(burst)) return;
    field.value = before.value;
    box.value = burst;
    box.focus();
    waitForSilence();
  }, { capture: true });
  box.addEventListener("keydown", (event) => {
    if (timer && event.key === "Tab") event.preventDefault();
    // Input after a pause is a new document, so clear the previous one.
    if (!timer && event.key.length === 1 && !event.ctrlKey) box.value = "";
  });
}
