// SPDX-License-Identifier: Apache-2.0
// @ts-check
// Shows a list of suggestions under a field (an ARIA combobox). The arrow keys select a suggestion,
// Enter and Tab accept it, and Escape closes the list. Tab passes through an empty field.

/**
 * @typedef {object} Suggestions
 * @property {string[]} labels
 * @property {boolean} [isFirstMarked] The first label completes the typed text and is preselected.
 */

/**
 * @param {HTMLInputElement} field
 * @param {(text: string) => Suggestions | Promise<Suggestions>} suggest
 */
export function offerSuggestions(field, suggest) {
  const list = Object.assign(document.createElement("ul"), { id: `${field.id}-list`, className: "suggestions", role: "listbox", hidden: true });
  list.setAttribute("aria-label", field.labels?.[0]?.textContent ?? "");
  field.after(list);
  field.removeAttribute("list");
  Object.assign(field, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: "false" });
  field.setAttribute("aria-controls", list.id);
  let marked = -1;
  let isChosen = false;

  /** @param {number} index */
  const mark = (index) => {
    marked = index;
    [...list.children].forEach((option, each) => option.setAttribute("aria-selected", String(each === index)));
    if (index < 0) field.removeAttribute("aria-activedescendant");
    else field.setAttribute("aria-activedescendant", list.children[index].id);
  };
  /** @param {Suggestions} suggestions */
  const show = ({ labels, isFirstMarked }) => {
    list.replaceChildren(...labels.map((label, index) => Object.assign(document.createElement("li"), { id: `${list.id}-${index}`, role: "option", textContent: label })));
    list.hidden = labels.length === 0;
    field.ariaExpanded = String(!list.hidden);
    mark(isFirstMarked && labels.length > 0 ? 0 : -1);
  };
  /** @param {string} label */
  const take = (label) => {
    field.value = label;
    show({ labels: [] });
    field.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const refresh = async () => {
    const text = field.value;
    isChosen = false;
    mark(-1);
    const asked = suggest(text);
    const suggestions = asked instanceof Promise ? await asked : asked;
    if (text !== field.value || document.activeElement !== field) return;
    // The clerk may have selected a suggestion of the earlier list while this one was loading.
    const selected = suggestions.labels.indexOf(list.children[marked]?.textContent ?? "");
    show(suggestions);
    if (selected >= 0) mark(selected);
  };

  field.addEventListener("input", refresh);
  field.addEventListener("focus", () => field.value || refresh());
  if (document.activeElement === field && !field.value) refresh();
  field.addEventListener("keydown", (event) => {
    const count = list.children.length;
    if (event.key === "Enter" || (event.key === "Tab" && !event.shiftKey)) {
      const isMeant = event.key === "Enter" || isChosen || field.value !== "";
      if (marked >= 0 && isMeant) take(list.children[marked].textContent ?? "");
      return;
    }
    if (count === 0) return;
    if (event.key === "ArrowDown") mark((marked + 1) % count);
    else if (event.key === "ArrowUp") mark((Math.max(marked, 0) + count - 1) % count);
    else if (event.key === "Escape") show({ labels: [] });
    else return;
    isChosen = true;
    event.preventDefault();
  });
  for (const name of ["blur", "refill"]) field.addEventListener(name, () => show({ labels: [] }));
  list.addEventListener("mousedown", (event) => {
    event.preventDefault();
    if (event.target instanceof HTMLLIElement) take(event.target.textContent ?? "");
  });
}
