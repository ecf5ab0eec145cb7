// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Polls the status of a request whose delivery, email or receipt is not finished.

import { fetchPage } from "./page.js";

/**
 * Fetches the current status. Reloads the page if the request's outcome has changed.
 * @param {HTMLElement} state
 * @returns {Promise<boolean>} False if the page is out of date and is being reloaded.
 */
export async function refreshProgress(state) {
  const fresh = (await fetchPage(state.dataset.source ?? "")).getElementById(state.id);
  if (!fresh) return true;
  if (fresh.dataset.outcome !== state.dataset.outcome) {
    location.reload();
    return false;
  }
  if (fresh.textContent !== state.textContent) {
    state.replaceChildren(...fresh.childNodes);
    state.querySelector("[role=alert]")?.scrollIntoView({ block: "nearest" });
  }
  state.toggleAttribute("data-waiting", "waiting" in fresh.dataset);
  return true;
}

/**
 * Polls for about five minutes at most, so that a forgotten tab does not keep its session alive.
 * @param {HTMLElement} state
 */
export async function followProgress(state) {
  for (let round = 0; round < 150 && "waiting" in state.dataset; round += 1) {
    await new Promise((resolve) => setTimeout(resolve, round < 10 ? 700 : 2000));
    if (!(await refreshProgress(state))) return;
  }
}
