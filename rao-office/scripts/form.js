// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Adds keyboard shortcuts and suggestions to the identification form.

import { queryInBackground } from "./anpr.js";
import { Autosave } from "./autosave.js";
import { clearError } from "./fields.js";
import { fill, input, lookUp, withoutSpaces } from "./page.js";
import { followReader } from "./reader.js";
import { offerSuggestions } from "./suggestions.js";

/** The prefix of every health card number. */
const CARD_START = "8038000";
const DOMAINS = [
  "gmail.com", "libero.it", "hotmail.it", "hotmail.com", "yahoo.it", "yahoo.com", "outlook.it", "outlook.com", "alice.it",
  "virgilio.it", "tiscali.it", "tim.it", "icloud.com", "live.it", "email.it", "fastwebnet.it",
];

/** Such a number is part of the street's name. */
const NUMBER_IN_NAME = /\b(de[il]|statale|provinciale|regionale|s\.?[spr]|km|numero|strada|via)\.? \d+$/i;
/** The server fills these in from the fiscal code. */
const FROM_THE_CODE = ["gender", "dateOfBirth", "placeOfBirth"];

/**
 * @param {HTMLFormElement} form
 * @param {import("./unsaved.js").Typing | undefined} unsaved
 */
export function helpWithForm(form, unsaved) {
  const fields = [.../** @type {NodeListOf<HTMLInputElement>} */ (form.querySelectorAll(".field > :is(input, select)"))];
  followIdentificationType();
  const autosave = new Autosave(form, unsaved);
  startCardNumber();
  suggestWhereUseful(fields);
  const moveOn = () => (fields.find(isWanting) ?? input("review")).focus();
  followReader(autosave, moveOn);
  queryInBackground(autosave, moveOn);
  for (const field of fields) field.addEventListener("input", () => clearError(field.id));
  input("addressName").addEventListener("input", () => clearError("addressNumber"));
  for (const field of fields.filter((each) => "date" in each.dataset)) {
    const format = () => field.value === withSlashes(field) || fill(field.id, withSlashes(field));
    field.addEventListener("change", format);
    format();
  }
  // Enter moves to the next empty field, because a barcode scanner also ends its input with Enter.
  // After the last empty field, Enter submits the form.
  form.addEventListener("keydown", (event) => {
    const index = fields.findIndex((field) => field === event.target);
    if (event.key !== "Enter" || index < 0 || fields[index].type === "file") return;
    if (index < 2 && input("identificationType").value === "ANPR" && input("ask-anpr") && input("answered").hidden) {
      event.preventDefault();
      return input("ask-anpr").click();
    }
    const next = fields.slice(index + 1).find(isWanting) ?? (index === 0 ? fields[1] : undefined);
    if (next) event.preventDefault();
    next?.focus();
  });
}

/** @param {HTMLInputElement} field */
function isWanting(field) {
  const [type, name] = [input("addressType").value.trim(), input("addressName").value.trim()];
  // The server reads "via Roma 12" in one field as type, name and number, so the others may stay empty.
  const oneLine = type && name ? "" : type + name;
  if (field.id === "addressName") return !name && !type.includes(" ");
  if (field.id === "addressNumber" && /\D[ ,](\d{1,3}(\/\w+|\w)?( (\w|bis|ter|(scala|int\.?) .+))?|snc)$/i.test(oneLine) && !NUMBER_IN_NAME.test(oneLine)) return false;
  const code = input("fiscalNumber");
  if (FROM_THE_CODE.includes(field.id) && withoutSpaces(code.value).length === 16 && code.ariaInvalid !== "true") return false;
  return !field.value && !("optional" in field.dataset) && field.type !== "file" && field.offsetParent !== null;
}

/**
 * Formats a typed date as dd/mm/yyyy. A two-digit year is accepted for a document's dates,
 * which are in this century, but not for the date of birth.
 * @param {HTMLInputElement} field
 */
function withSlashes({ id, value }) {
  const full = id === "dateOfBirth" ? value : value.replace(/^(\d\d)[/.-]?(\d\d)[/.-]?([0-5]\d)$/, "$1/$2/20$3");
  return full.replace(/^(\d\d)(\d\d)((19|20)\d\d)$/, "$1/$2/$3");
}

/** Shows only the fields that apply to the selected identification type. */
function followIdentificationType() {
  const kind = input("identificationType");
  const update = () => {
    for (const id of ["identificationSerialCode", "identificationExpirationDate"]) {
      input(id).parentElement?.toggleAttribute("hidden", !["TS", "CF"].includes(kind.value));
    }
    input("anpr").hidden = kind.value !== "ANPR";
  };
  for (const name of ["change", "refill"]) kind.addEventListener(name, update);
  update();
}

/** Pre-fills the health card prefix. Removes it if the clerk types it again or types nothing. */
function startCardNumber() {
  const serial = input("identificationSerialCode");
  const start = () => {
    if (serial.value || input("identificationType").value !== "TS") return;
    serial.value = CARD_START;
    serial.setSelectionRange(CARD_START.length, CARD_START.length);
  };
  const tidy = () => {
    const digits = withoutSpaces(serial.value);
    if (digits.startsWith(CARD_START) && [0, 20].includes(digits.length - CARD_START.length)) fill(serial.id, digits.slice(CARD_START.length));
  };
  serial.addEventListener("focus", start);
  serial.addEventListener("blur", tidy);
  serial.addEventListener("keydown", ({ key }) => key === "Enter" && tidy());
  if (document.activeElement === serial) start();
}

/** @param {HTMLInputElement[]} fields */
function suggestWhereUseful(fields) {
  for (const field of fields.filter((each) => each.dataset.places)) {
    const own = ownOffer(field);
    offerSuggestions(field, (text) => (text.trim().length < 2 ? { labels: text ? [] : own, isFirstMarked: true } : places(field, text)));
  }
  const issuers = ownOffer(input("idCardIssuer"));
  offerSuggestions(input("idCardIssuer"), (text) => ({
    labels: !text && mayBeIdentityCard() ? issuers : [],
    isFirstMarked: true,
  }));
  offerSuggestions(input("email"), (text) => {
    const [, user, start] = /^(\S+@)([a-z]+)$/i.exec(text) ?? [];
    const domains = start ? DOMAINS.filter((domain) => domain.startsWith(start.toLowerCase())) : [];
    return { labels: domains.map((domain) => user + domain), isFirstMarked: true };
  });
}

/** The type that follows from the number may not have arrived yet, so this also looks at the number. */
function mayBeIdentityCard() {
  const type = input("idCardType");
  if (type.value && !("filled" in type.dataset)) return type.value === "cartaIdentita";
  return /^[A-Z]{2}\d{5}[A-Z]{2}$/i.test(withoutSpaces(input("idCardDocNumber").value));
}

/**
 * Returns the field's datalist options, which suggest the office's own comune.
 * @param {HTMLInputElement} field
 */
function ownOffer(field) {
  return [...(field.list?.options ?? [])].map((option) => option.value);
}

/**
 * @param {HTMLInputElement} field
 * @param {string} text
 * @returns {Promise<import("./suggestions.js").Suggestions>}
 */
async function places(field, text) {
  /** @type {string[]} */
  const labels = (await lookUp("/lookup/places", { text, kind: field.dataset.places ?? "", day: input("dateOfBirth").value })) ?? [];
  // None is preselected: Berna must not become Bernalda. The server understands a whole name.
  return { labels };
}
