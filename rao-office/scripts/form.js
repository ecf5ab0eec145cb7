// @ts-check
// Adds keyboard shortcuts, auto-fill and suggestions to the identification form.

import { keepTyping } from "./keeping.js";
import { fill, input, lookUp, showError } from "./page.js";
import { followReader } from "./reader.js";
import { offerSuggestions } from "./suggestions.js";

/** The prefix of every health card number. */
const CARD_START = "8038000";
const DOMAINS = [
  "gmail.com", "libero.it", "hotmail.it", "hotmail.com", "yahoo.it", "yahoo.com", "outlook.it", "outlook.com", "alice.it",
  "virgilio.it", "tiscali.it", "tim.it", "icloud.com", "live.it", "email.it", "fastwebnet.it",
];

/** @param {HTMLFormElement} form */
export function helpWithForm(form) {
  const fields = [.../** @type {NodeListOf<HTMLInputElement>} */ (form.querySelectorAll(".field > :is(input, select)"))];
  followFiscalCode();
  followIdentificationType();
  startCardNumber();
  followStreet();
  suggestWhereUseful(fields);
  keepTyping(form);
  followReader(form, () => (fields.find(isWanting) ?? input("review")).focus());
  form.addEventListener("change", ({ target }) => {
    if (target instanceof HTMLInputElement && "date" in target.dataset) target.value = withSlashes(target);
  }, { capture: true });
  // Enter moves to the next empty field, because a barcode scanner also ends its input with Enter.
  // After the last empty field, Enter submits the form.
  form.addEventListener("keydown", (event) => {
    const index = fields.findIndex((field) => field === event.target);
    if (event.key !== "Enter" || index < 0 || fields[index].type === "file") return;
    if (index < 2 && input("identificationType").value === "ANPR" && input("ask-anpr") && !input("answered")) {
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
  const street = `${input("addressType").value} ${input("addressName").value}`.trim();
  // The server splits "via Roma 12" into type, name and number, so those fields may stay empty.
  if (field.id === "addressName") return !field.value && !input("addressType").value.trim().includes(" ");
  if (field.id === "addressNumber" && /\D[ ,](\d{1,3}(\/\w+|\w)?( (\w|bis|ter|(scala|int\.?) .+))?|snc)$/i.test(street)) return false;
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

/** Fills in the fields that can be derived from the fiscal code. */
function followFiscalCode() {
  const code = input("fiscalNumber");
  let asked = code.value;
  const ask = async () => {
    const text = code.value;
    if (text === asked || !text) return;
    asked = text;
    const reply = await lookUp("/lookup/fiscal-code", { text });
    if (!reply || text !== code.value) return;
    showError(code, reply.error);
    for (const [id, value] of Object.entries(reply.fields ?? {})) fill(id, String(value));
  };
  code.addEventListener("input", () => code.value.replace(/\s/g, "").length === 16 && ask());
  code.addEventListener("change", ask);
}

/** Splits a street such as "via Roma 12" into its fields, as the server will on submit. */
function followStreet() {
  const typed = () => Object.fromEntries(["addressType", "addressName", "addressNumber"].map((id) => [id, input(id).value]));
  /** @param {Event} event */
  const split = async ({ isTrusted }) => {
    const asked = typed();
    const reply = isTrusted ? await lookUp("/lookup/street", asked) : null;
    if (!reply?.fields || JSON.stringify(asked) !== JSON.stringify(typed())) return;
    for (const [id, value] of Object.entries(reply.fields).filter(([id, value]) => value !== asked[id])) {
      fill(id, value);
      if (document.activeElement === input(id)) input(id).select();
    }
  };
  for (const id of ["addressType", "addressName"]) input(id).addEventListener("change", split);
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
  kind.addEventListener("change", update);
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
    const digits = serial.value.replace(/\s/g, "");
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
    labels: !text && input("idCardType").value === "cartaIdentita" ? issuers : [],
    isFirstMarked: true,
  }));
  for (const id of ["email", "emailAgain"]) {
    offerSuggestions(input(id), (text) => {
      const [, user, start] = /^(\S+@)([a-z]+)$/i.exec(text) ?? [];
      const domains = start ? DOMAINS.filter((domain) => domain.startsWith(start.toLowerCase())) : [];
      return { labels: domains.map((domain) => user + domain), isFirstMarked: true };
    });
  }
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
  /** @param {string} name */
  const bare = (name) => name.normalize("NFD").toLowerCase().replace(/[^a-z0-9(]/g, "");
  const [first = "", second = ""] = labels.map((label) => bare(label).split("(")[0]);
  // Do not preselect an approximate match, or one of two places with the same name.
  const isFirstMarked = first.startsWith(bare(text)) && first !== second;
  return { labels, isFirstMarked, isSure: isFirstMarked && (first === bare(text) || labels.length === 1) };
}
