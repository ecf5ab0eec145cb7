// @ts-check
// Polls the status of a delivery or an email that is in progress.

import { fetchPage } from "./page.js";

/**
 * Polls for about five minutes at most, so that a forgotten tab does not keep its session alive.
 * @param {HTMLElement} state
 */
export async function followProgress(state) {
  for (let round = 0; round < 150 && "waiting" in state.dataset; round += 1) {
    await new Promise((resolve) => setTimeout(resolve, round < 10 ? 700 : 2000));
    const fresh = (await fetchPage(state.dataset.source ?? "")).getElementById(state.id);
    if (!fresh) continue;
    if (fresh.dataset.outcome !== state.dataset.outcome) return location.reload();
    if (fresh.textContent !== state.textContent) state.replaceChildren(...fresh.childNodes);
    state.toggleAttribute("data-waiting", "waiting" in fresh.dataset);
    state.querySelector("[role=alert]")?.scrollIntoView({ block: "nearest" });
  }
}
