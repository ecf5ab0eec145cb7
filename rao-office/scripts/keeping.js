// @ts-check
// Autosaves the form while the clerk types. Changes stay in sessionStorage until the server
// confirms them.

import { fill, input, post } from "./page.js";

const PAUSE_MS = 300;

/** @param {HTMLFormElement} form */
export function keepTyping(form) {
  const address = form.getAttribute("action") ?? "";
  const edit = input("edit");
  let timer = 0;
  /** Stops autosaving after submit, so that a late look-up cannot overwrite the submitted draft. */
  let isSent = false;

  const typed = () => {
    const fields = [...new FormData(form)].filter(([name, value]) => name !== "csrf" && typeof value === "string");
    return /** @type {Record<string, string>} */ (Object.fromEntries(fields));
  };
  const atStart = typed();
  /** Only changed fields are saved, so that edits of the same draft in another tab are kept. */
  const changed = new Set();
  const save = async () => {
    clearTimeout(timer);
    const unsaved = sessionStorage.getItem(address);
    if (!unsaved) return;
    const reply = await post(`${address}/typing`, JSON.parse(unsaved));
    if (reply?.status === 204 && sessionStorage.getItem(address) === unsaved) sessionStorage.removeItem(address);
  };
  const note = () => {
    if (isSent) return;
    edit.value = String(Math.max(Number(edit.value) + 1, Date.now()));
    const values = typed();
    for (const name of Object.keys(values)) if (values[name] !== atStart[name]) changed.add(name);
    sessionStorage.setItem(address, JSON.stringify({ ...values, changed: [...changed].join(" ") }));
    clearTimeout(timer);
    timer = setTimeout(save, PAUSE_MS);
  };

  const unsaved = JSON.parse(sessionStorage.getItem(address) ?? "{}");
  sessionStorage.removeItem(address);
  form.addEventListener("input", note);
  form.addEventListener("change", note);
  if (Number(unsaved.edit) > Number(edit.value)) {
    for (const id of unsaved.changed.split(" ")) input(id).value = unsaved[id];
    // The typing may be from before a colleague logged in.
    input("author").value = unsaved.author ?? input("author").value;
    fill("identificationType", input("identificationType").value);
  }

  window.addEventListener("pageshow", () => (isSent = false));
  form.addEventListener("submit", () => {
    isSent = true;
    clearTimeout(timer);
    sessionStorage.removeItem(address);
  });
  window.addEventListener("pagehide", save);
  // Save before following a navigation link, because the next page may list unfinished drafts.
  document.addEventListener("click", async (event) => {
    const link = event.target instanceof Element ? event.target.closest("header a, nav a") : null;
    if (!(link instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey || !sessionStorage.getItem(address)) return;
    event.preventDefault();
    await save();
    location.assign(link.href);
  });
  document.querySelector("form[action='/logout']")?.addEventListener("submit", () => {
    save();
    sessionStorage.clear();
  });
}
