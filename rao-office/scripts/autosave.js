// @ts-check
// Saves the identification form while the clerk types, and says so when it cannot. Each reply tells
// what the other fields should now show.

import { markFilled, showCodeError, showState } from "./fields.js";
import { input, post, showAlert } from "./page.js";
import { forget, keep } from "./unsaved.js";

const PAUSE_MS = 300;
const RETRY_MS = 3000;
/** No save starts for this long after a submit, so that it cannot overtake the submitted form. */
const QUIET_MS = 2000;

/** @typedef {Record<string, import("./fields.js").FieldState>} FieldStates */

export class Autosave {
  /** The fields whose value the server has not confirmed. Only these are saved. @type {Set<string>} */
  #changed = new Set();
  /** The field in which the clerk is typing. A reply does not touch it. @type {EventTarget | null} */
  #editing = null;
  /** @type {FieldStates} */
  #states = {};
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
    this.#followTyping();
    this.#followLeaving();
    if (unsaved) this.#restore(unsaved);
    // The server has not accepted what such a page shows. It is saved once the clerk goes on.
    if ("unsaved" in form.dataset) for (const { id } of form.querySelectorAll(".field > [name]")) this.#changed.add(id);
    else if (unsaved || form.querySelector("[data-differs]")) this.save();
  }

  /**
   * Records that the clerk has changed a field.
   * @param {HTMLInputElement} field
   */
  note(field, isFilled = false) {
    markFilled(field, isFilled);
    this.#changed.add(field.id);
    this.#advance(Date.now());
    this.#saveAfter(PAUSE_MS);
  }

  /** @returns {Promise<FieldStates | undefined>} Nothing if the form could not be saved. */
  save() {
    const saving = this.#queue.then(() => this.#send());
    this.#queue = saving;
    return saving;
  }

  #followTyping() {
    /** @param {Event} event */
    const fieldOf = ({ target }) =>
      target instanceof HTMLElement && target.matches(".field > input:not([type=file]), .field > select") ? input(target.id) : null;
    this.#form.addEventListener("input", (event) => {
      const field = fieldOf(event);
      this.#editing = field instanceof HTMLSelectElement ? null : event.target;
      if (field) this.note(field);
      if (field?.id === "fiscalNumber" && field.value.replace(/\s/g, "").length === 16) this.save();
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
        this.#quietUntil = Date.now() + QUIET_MS;
        return;
      }
      event.preventDefault();
      await this.save();
      if (!this.#isUnreachable) this.#form.requestSubmit(event.submitter);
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
      if (!this.#isUnreachable) location.assign(link.href);
    });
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
    this.#advance(Number(unsaved.edit));
  }

  /**
   * Gives the form a new change number that is above `floor`, and keeps the typing in the tab.
   * @param {number} floor
   */
  #advance(floor) {
    input("edit").value = String(Math.max(Number(input("edit").value), floor) + 1);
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
    if (sent.changed && saved.edit > Number(sent.edit)) {
      // Another tab has saved a later change, so the server ignored this one.
      this.#advance(saved.edit);
      this.#saveAfter(0);
    } else {
      this.#confirm(sent);
    }
    input("answered")?.toggleAttribute("hidden", !saved.hasAnswer);
    this.#states = saved.fields;
    this.#show();
    return this.#states;
  }

  /** @param {import("./unsaved.js").Typing} sent */
  #confirm(sent) {
    const now = this.#typing();
    const [wasFilled, isFilled] = [sent, now].map(({ filled }) => new URLSearchParams(filled));
    for (const name of sent.changed.split(" ")) {
      if (now[name] === sent[name] && wasFilled.has(name) === isFilled.has(name)) this.#changed.delete(name);
    }
    if (this.#changed.size === 0) forget(this.#address);
    else keep(this.#address, this.#typing());
  }

  #show() {
    for (const [name, state] of Object.entries(this.#states)) {
      const field = input(name);
      if (!field || this.#changed.has(name)) continue;
      if (field !== this.#editing) showState(field, state);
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
