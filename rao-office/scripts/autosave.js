// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Saves the identification form while the clerk types, and says so when it cannot. Each reply tells
// what the other fields should now show.

import { markFilled, showCodeError, showState } from "./fields.js";
import { input, post, reportNotSent, showAlert, withoutSpaces } from "./page.js";
import { forget, keep } from "./unsaved.js";

const PAUSE_MS = 300;
const RETRY_MS = 3000;
/** No save starts for this long after a submit, so that a double click sends the same form twice. */
const QUIET_MS = 2000;

/** @typedef {Record<string, import("./fields.js").FieldState>} FieldStates */

export class Autosave {
  /** The fields whose value the server has not confirmed. Only these are saved. @type {Set<string>} */
  #changed = new Set();
  /** The field in which the clerk is typing. A reply does not touch it. @type {EventTarget | null} */
  #editing = null;
  /** @type {FieldStates} */
  #states = {};
  /** Each field's value as the server last had it. @type {Record<string, string>} */
  #known;
  /** Saves run one at a time. @type {Promise<unknown>} */
  #queue = Promise.resolve();
  #timer = 0;
  #quietUntil = 0;
  #isUnreachable = false;
  #form;
  #address;

  /**
   * @param {HTMLFormElement} form
   * @param {import("./unsaved.js").Typing | undefined} unsaved
   */
  constructor(form, unsaved) {
    this.#form = form;
    this.#address = form.dataset.draft ?? "";
    this.#known = Object.fromEntries(this.#fields().map(({ id, value }) => [id, value]));
    this.#followTyping();
    this.#followLeaving();
    if (unsaved) this.#restore(unsaved);
    // The server has not accepted what such a page shows. It is saved once the clerk goes on.
    if ("unsaved" in form.dataset) for (const { id } of this.#fields()) this.#changed.add(id);
    else if (unsaved || form.querySelector("[data-differs]")) this.save();
  }

  /**
   * Records that the clerk has changed a field.
   * @param {HTMLInputElement} field
   */
  note(field, isFilled = false) {
    markFilled(field, isFilled);
    this.#changed.add(field.id);
    this.#advance();
    this.#saveAfter(PAUSE_MS);
  }

  /** @returns {Promise<FieldStates | undefined>} Nothing if the form could not be saved. */
  save() {
    const saving = this.#queue.then(() => this.#send());
    this.#queue = saving;
    return saving;
  }

  /** @returns {HTMLInputElement[]} */
  #fields() {
    return [...this.#form.querySelectorAll(".field > [name]:not([type=file])")].map(({ id }) => input(id));
  }

  #followTyping() {
    /** @param {Event} event */
    const fieldOf = ({ target }) =>
      target instanceof HTMLElement && target.matches(".field > input:not([type=file]), .field > select") ? input(target.id) : null;
    this.#form.addEventListener("input", (event) => {
      const field = fieldOf(event);
      this.#editing = field instanceof HTMLSelectElement ? null : event.target;
      if (field) this.note(field);
      if (field?.id === "fiscalNumber" && withoutSpaces(field.value).length === 16) this.save();
    });
    this.#form.addEventListener("change", (event) => {
      const field = fieldOf(event);
      // A browser's own change event follows an input event, and can come after a scan has restored the field.
      if (field && !event.isTrusted) this.note(field, event instanceof CustomEvent && event.detail.isFilled);
      this.#saveAfter(0);
    });
    this.#form.addEventListener("focusout", ({ target }) => {
      if (target !== this.#editing) return;
      this.#editing = null;
      // The focus has not moved yet.
      setTimeout(() => this.#show());
    });
  }

  #followLeaving() {
    this.#form.addEventListener("submit", async (event) => {
      if (!this.#isUnreachable) {
        this.#nameChanges();
        this.#quietUntil = Date.now() + QUIET_MS;
        return;
      }
      event.preventDefault();
      await this.save();
      if (this.#isUnreachable) reportNotSent();
      else this.#form.requestSubmit(event.submitter);
    });
    window.addEventListener("pagehide", () => {
      if (this.#changed.size > 0 && this.#quietUntil < Date.now() && !this.#isUntouched()) post(`${this.#address}/typing`, this.#typing());
    });
    // Another tab may have changed the draft, or the session may have ended.
    const refresh = () => this.#isUntouched() || this.save();
    for (const name of ["focus", "online"]) window.addEventListener(name, refresh);
    window.addEventListener("pageshow", ({ persisted }) => {
      this.#quietUntil = 0;
      if (persisted) refresh();
    });
    // Save before following a navigation link, because the next page may list unfinished drafts.
    document.addEventListener("click", async (event) => {
      const link = event.target instanceof Element ? event.target.closest("header a, nav a") : null;
      if (!(link instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey || this.#changed.size === 0) return;
      event.preventDefault();
      await this.save();
      if (this.#isUnreachable) reportNotSent();
      else location.assign(link.href);
    });
  }

  /** Adds the names of the changed fields to the form, so that it cannot undo another tab's changes. */
  #nameChanges() {
    // An extension or a scanner may have set a value without an event.
    for (const field of this.#fields()) {
      if (field.value !== this.#known[field.id] && !this.#changed.has(field.id)) this.note(field);
    }
    const names = input("changed") ?? Object.assign(document.createElement("input"), { type: "hidden", id: "changed", name: "changed" });
    names.value = [...this.#changed].join(" ");
    this.#form.append(names);
  }

  #isUntouched() {
    return "unsaved" in this.#form.dataset && input("edit").value === this.#form.dataset.edit;
  }

  /** @param {import("./unsaved.js").Typing} unsaved */
  #restore(unsaved) {
    const filled = new URLSearchParams(unsaved.filled);
    for (const field of unsaved.changed.split(" ").map(input).filter(Boolean)) {
      field.value = unsaved[field.id];
      field.dispatchEvent(new Event("refill"));
      markFilled(field, filled.has(field.id));
      this.#changed.add(field.id);
    }
    // The typing may be from before a colleague logged in.
    input("author").value = unsaved.author ?? input("author").value;
    // The change keeps its number, so that a later change from another tab wins.
    input("edit").value = unsaved.edit;
  }

  /** Gives the form a new change number, and keeps the typing in the tab. */
  #advance() {
    input("edit").value = String(Math.max(Number(input("edit").value), Number(input("base").value), Date.now()) + 1);
    keep(this.#address, this.#typing());
  }

  /** @returns {import("./unsaved.js").Typing} */
  #typing() {
    const fields = [...new FormData(this.#form)].filter(([name, value]) => name !== "csrf" && typeof value === "string");
    return { .../** @type {Record<string, string>} */ (Object.fromEntries(fields)), changed: [...this.#changed].join(" ") };
  }

  /** @param {number} delay */
  #saveAfter(delay) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#changed.size > 0 && this.save(), Math.max(delay, this.#quietUntil - Date.now()));
  }

  async #send() {
    if (this.#quietUntil > Date.now()) return void this.#saveAfter(0);
    const sent = this.#typing();
    const reply = await post(`${this.#address}/typing`, sent);
    const saved = reply?.ok ? await reply.json().catch(() => null) : null;
    if (this.#quietUntil > Date.now()) return void this.#saveAfter(0);
    if (!saved) return void this.#reportFailure(reply);
    this.#isUnreachable = false;
    showAlert("unsaved");
    input("base").value = saved.edit;
    this.#confirm(sent);
    input("answered").hidden = !saved.hasAnswer;
    this.#states = saved.fields;
    this.#show();
    return this.#states;
  }

  /** @param {import("./unsaved.js").Typing} sent */
  #confirm(sent) {
    const now = this.#typing();
    const [wasFilled, isFilled] = [sent, now].map(({ filled }) => new URLSearchParams(filled));
    for (const name of sent.changed.split(" ")) {
      if (now[name] !== sent[name] || wasFilled.has(name) !== isFilled.has(name)) continue;
      this.#changed.delete(name);
      this.#known[name] = now[name];
    }
    if (this.#changed.size === 0) forget(this.#address);
    else keep(this.#address, this.#typing());
  }

  #show() {
    for (const [name, state] of Object.entries(this.#states)) {
      const field = input(name);
      if (!field || this.#changed.has(name)) continue;
      if (field !== this.#editing) {
        showState(field, state);
        this.#known[name] = field.value;
      }
      if (name === "fiscalNumber" && state.value) showCodeError(state);
    }
  }

  /** @param {Response | null} reply */
  #reportFailure(reply) {
    const { dataset } = this.#form;
    // A browser that does not mark a script's requests gets the redirect to the login page.
    const hasExpired = reply?.status === 401 || reply?.type === "opaqueredirect";
    const refusal = reply?.status === 404 ? dataset.colleague : reply?.status === 409 ? dataset.sealed : undefined;
    this.#isUnreachable = !hasExpired && !refusal;
    if (hasExpired) return showAlert("unsaved", dataset.expired, { href: this.#address, textContent: dataset.logIn });
    showAlert("unsaved", refusal ?? dataset.offline);
    if (this.#isUnreachable) {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.save(), RETRY_MS);
    }
  }
}
