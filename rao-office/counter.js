// @ts-check
// Comfort only: every page works without this script.

/**
 * @param {string} id
 * @returns {HTMLInputElement}
 */
function input(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/**
 * Asks the server, and gives null if it does not answer: the form then simply does less.
 * @param {string} path
 * @param {Record<string, string>} values
 * @returns {Promise<any>}
 */
async function lookUp(path, values) {
  const csrf = /** @type {HTMLInputElement} */ (document.querySelector("[name=csrf]")).value;
  try {
    const reply = await fetch(path, { method: "POST", body: new URLSearchParams({ csrf, ...values }) });
    return await reply.json();
  } catch {
    return null;
  }
}

/**
 * @param {HTMLInputElement} field
 * @param {string | undefined} message
 */
function showError(field, message) {
  const id = `${field.id}-error`;
  document.getElementById(id)?.remove();
  field.parentElement?.classList.toggle("wrong", Boolean(message));
  field.setAttribute("aria-invalid", String(Boolean(message)));
  field.setAttribute("aria-describedby", `${field.id}-hint${message ? ` ${id}` : ""}`);
  if (message) {
    field.after(Object.assign(document.createElement("p"), { id, className: "error", role: "alert", textContent: message }));
  }
}

/** Fills in what the fiscal code says. A scanner ends with Enter, which moves on and does not send the form. */
function followFiscalCode() {
  const code = input("fiscalNumber");
  let asked = code.value;
  const fill = async () => {
    const text = code.value;
    if (text === asked || !text) return;
    asked = text;
    const reply = await lookUp("/lookup/fiscal-code", { text });
    if (!reply || text !== code.value) return;
    showError(code, reply.error);
    for (const [id, value] of Object.entries(reply.fields ?? {})) input(id).value = String(value);
  };
  code.addEventListener("input", () => code.value.replace(/\s/g, "").length === 16 && fill());
  code.addEventListener("change", fill);
  code.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    const serial = input("identificationSerialCode");
    (serial.offsetParent ? serial : input("identificationType")).focus();
  });
}

/** Shows only the fields that the chosen kind of verification has. */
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

/**
 * Makes a place field a combobox. Arrows choose; Enter or Tab takes the choice.
 * @param {HTMLInputElement} field
 */
function suggestPlaces(field) {
  const list = Object.assign(document.createElement("ul"), { id: `${field.id}-list`, className: "suggestions", role: "listbox", hidden: true });
  list.setAttribute("aria-label", field.labels?.[0]?.textContent ?? "");
  field.after(list);
  Object.assign(field, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: "false" });
  field.setAttribute("aria-controls", list.id);
  let chosen = -1;

  /** @param {number} index */
  const choose = (index) => {
    chosen = index;
    [...list.children].forEach((option, each) => option.setAttribute("aria-selected", String(each === index)));
    if (index < 0) field.removeAttribute("aria-activedescendant");
    else field.setAttribute("aria-activedescendant", list.children[index].id);
  };
  /** @param {string[]} labels */
  const show = (labels) => {
    list.replaceChildren(...labels.map((label, index) => Object.assign(document.createElement("li"), { id: `${list.id}-${index}`, role: "option", textContent: label })));
    list.hidden = labels.length === 0;
    field.ariaExpanded = String(!list.hidden);
    choose(-1);
  };
  /** @param {Element} option */
  const take = (option) => {
    field.value = option.textContent ?? "";
    show([]);
  };

  field.addEventListener("input", async () => {
    const text = field.value;
    choose(-1);
    const labels = text.trim().length < 2 ? [] : await lookUp("/lookup/places", { text, kind: field.dataset.places ?? "", day: input("dateOfBirth").value });
    if (text === field.value && document.activeElement === field) show(labels ?? []);
  });
  field.addEventListener("keydown", (event) => {
    const count = list.children.length;
    if (count === 0) return;
    if (event.key === "ArrowDown") choose((chosen + 1) % count);
    else if (event.key === "ArrowUp") choose((Math.max(chosen, 0) + count - 1) % count);
    else if (event.key === "Enter") take(list.children[Math.max(chosen, 0)]);
    else if (event.key === "Escape") show([]);
    else if (event.key === "Tab" && chosen >= 0) return take(list.children[chosen]);
    else return;
    event.preventDefault();
  });
  field.addEventListener("blur", () => show([]));
  list.addEventListener("mousedown", (event) => {
    event.preventDefault();
    if (event.target instanceof HTMLLIElement) take(event.target);
  });
}

/**
 * Follows a delivery or a mail that is under way, for a few minutes at most.
 * @param {HTMLElement} part
 */
async function followProgress(part) {
  for (let round = 0; round < 150; round += 1) {
    await new Promise((resolve) => setTimeout(resolve, round < 10 ? 700 : 2000));
    const text = await fetch(location.href).then((reply) => reply.text(), () => "");
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById(part.id);
    if (fresh && !fresh.dataset.waiting) {
      if (part.dataset.waiting === "page") location.reload();
      else part.replaceChildren(...fresh.children);
      return;
    }
  }
}

if (document.getElementById("identify")) {
  followFiscalCode();
  followIdentificationType();
  for (const field of document.querySelectorAll("input")) if (field.dataset.places) suggestPlaces(field);
  // A date typed as eight digits is easier to check with its slashes.
  document.addEventListener("change", ({ target }) => {
    if (target instanceof HTMLInputElement && target.placeholder) target.value = target.value.replace(/^(\d\d)(\d\d)((19|20)\d\d)$/, "$1/$2/$3");
  });
}

if (!document.querySelector("[autofocus]")) {
  /** @type {HTMLElement | null} */ (document.querySelector("#seal input:not([type=hidden])"))?.focus({ preventScroll: true });
}

const waiting = /** @type {HTMLElement | null} */ (document.querySelector("[data-waiting]"));
if (waiting) followProgress(waiting);

const printButton = document.getElementById("print");
if (printButton) {
  printButton.hidden = false;
  printButton.addEventListener("click", () => window.print());
  printButton.focus();
}

document.addEventListener("submit", (event) => {
  const button = event.submitter;
  if (button?.dataset.confirm && !confirm(button.dataset.confirm)) event.preventDefault();
  if (button?.dataset.busy) button.textContent = button.dataset.busy;
});

// A page that the back button brings from memory may show a receipt that has been handed over. The form keeps its typing.
window.addEventListener("pageshow", (event) => {
  if (event.persisted && !document.getElementById("identify")) location.reload();
});
