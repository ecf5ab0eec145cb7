// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Provides helpers to access the page's fields and to call the server.

/**
 * @param {string} id
 * @returns {HTMLInputElement}
 */
export function input(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/**
 * Sets a field's value and fires a change event, so that listeners react as if the clerk typed it.
 * @param {string} id
 * @param {string} value
 */
export function fill(id, value) {
  input(id).value = value;
  input(id).dispatchEvent(new Event("change", { bubbles: true }));
}

/**
 * @param {HTMLElement} field
 * @param {string | undefined} message
 */
export function showError(field, message) {
  const id = `${field.id}-error`;
  if (document.getElementById(id)?.textContent === message) return;
  document.getElementById(id)?.remove();
  field.parentElement?.classList.toggle("wrong", Boolean(message));
  field.setAttribute("aria-invalid", String(Boolean(message)));
  field.setAttribute("aria-describedby", `${field.id}-hint${message ? ` ${id}` : ""}`);
  if (message) {
    field.after(Object.assign(document.createElement("p"), { id, className: "error", role: "alert", textContent: message }));
  }
}

/**
 * Shows a message that stays in view at the top of the page. Without a message, removes it.
 * @param {string} id
 * @param {string} [message]
 * @param {{ href: string, textContent?: string }} [link]
 */
export function showAlert(id, message, link) {
  const shown = document.getElementById(id);
  if (shown?.firstChild?.textContent === message) return;
  shown?.remove();
  if (!message) return;
  const alert = Object.assign(document.createElement("p"), { id, className: "notice bad in-view", role: "alert", textContent: message });
  if (link) alert.append(" ", Object.assign(document.createElement("a"), link));
  document.getElementById("content")?.prepend(alert);
}

/** @param {string} text */
export function withoutSpaces(text) {
  return text.replace(/\s/g, "");
}

/** Says that the button or link which the clerk has just pressed did nothing. */
export function reportNotSent() {
  showAlert("not-sent", document.body.dataset.notSent);
}

/**
 * @param {string} path
 * @returns {Promise<Document>} The parsed page, which is empty if the server does not answer.
 */
export async function fetchPage(path) {
  const text = await fetch(path).then((reply) => reply.text()).catch(() => "");
  return new DOMParser().parseFromString(text, "text/html");
}

/**
 * Posts form values. On a 403, fetches a new CSRF token and retries once, because a login in
 * another tab changes the token. Returns null if the server does not answer.
 * @param {string} path
 * @param {Record<string, string>} values
 * @returns {Promise<Response | null>}
 */
export async function post(path, values, timeoutMs = 10_000) {
  const boxes = /** @type {NodeListOf<HTMLInputElement>} */ (document.querySelectorAll("[name=csrf]"));
  const send = () => {
    const body = new URLSearchParams({ ...values, csrf: boxes[0].value });
    return fetch(path, { method: "POST", body, keepalive: true, redirect: "manual", signal: AbortSignal.timeout(timeoutMs) }).catch(() => null);
  };
  const reply = await send();
  if (reply?.status !== 403) return reply;
  const fresh = (await fetchPage("/account")).querySelector("[name=csrf]")?.getAttribute("value");
  for (const box of boxes) box.value = fresh ?? box.value;
  return send();
}

/**
 * Calls a JSON look-up. Returns null if it fails; the form then works without the look-up.
 * @param {string} path
 * @param {Record<string, string>} values
 * @returns {Promise<any>}
 */
export async function lookUp(path, values) {
  return (await post(path, values))?.json().catch(() => null) ?? null;
}
