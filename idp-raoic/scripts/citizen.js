// SPDX-License-Identifier: Apache-2.0
// Progressive enhancement for the citizen's pages, which all work without this script.

const KEY = "activation";
const KEPT_MILLISECONDS = 30 * 60 * 1000;
const TYPING_KEY = "typing";
const TYPING_KEPT_MILLISECONDS = 60 * 1000;
/** A chosen file up to this size is carried to the other language. The emailed file is far smaller. */
const MAX_CARRIED_FILE_BYTES = 256 * 1024;
/** For this long after a tap on the last button, another tap is ignored. */
const SECOND_TAP_MILLISECONDS = 4000;

/**
 * `token` identifies the token whose passphrase this tab last asked for, and `journey` is that form's
 * encrypted journey.
 * @typedef {{ paper?: string, fiscalCode?: string, isScanned?: boolean, token?: string, journey?: string, until?: number }} Kept
 */

/**
 * Returns the values saved in this tab. The result is empty if they expired or storage is blocked.
 * @returns {Kept}
 */
function recall() {
  try {
    const kept = JSON.parse(sessionStorage.getItem(KEY) ?? "{}");
    return kept.until > Date.now() ? kept : keep({});
  } catch {
    return {};
  }
}

/**
 * Saves values in this tab. Values that came from {@link recall} keep their deadline.
 * @param {Kept} kept
 */
function keep(kept) {
  try {
    sessionStorage.setItem(KEY, JSON.stringify({ until: Date.now() + KEPT_MILLISECONDS, ...kept }));
  } catch {
    // Without storage, the citizen types the first half of the passphrase by hand.
  }
  return kept;
}

/** @param {string} selector */
const input = (selector) => /** @type {HTMLInputElement | null} */ (document.querySelector(selector));

const shownToken = () => document.getElementById("subject")?.dataset.token;

/** Reads the receipt's QR code values from the URL fragment, which is never sent to a server. */
function takeScan() {
  const scanned = new URLSearchParams(location.hash.slice(1));
  const paper = scanned.get("paper");
  if (!paper) return;
  history.replaceState(null, "", location.pathname + location.search);
  const fiscalCode = scanned.get("cf")?.slice(0, 16);
  keep({ paper: paper.slice(0, 6), fiscalCode, isScanned: true });
  const start = input("#start [name=fiscal_code]");
  if (fiscalCode && start) {
    start.value = fiscalCode;
    start.form?.submit();
  } else {
    location.replace(fiscalCode ? "/fiscal-code" : "/upload");
  }
}

/**
 * Fills in the saved fiscal code. Submitting a different one discards the saved half of the
 * passphrase, so that it is never offered for another person.
 * @param {HTMLInputElement} box
 */
function followFiscalCode(box) {
  box.value ||= recall().fiscalCode ?? "";
  box.form?.addEventListener("submit", () => {
    const fiscalCode = box.value.replace(/\s/g, "").toUpperCase();
    const kept = recall();
    keep(fiscalCode === kept.fiscalCode ? { ...kept, journey: undefined } : { fiscalCode });
  });
}

/**
 * Discards the saved half of the passphrase when a token is uploaded or pasted, because the token may
 * be another person's. Only a half that was just scanned from a receipt for an upload is kept.
 * @param {HTMLInputElement} box
 */
function followUpload(box) {
  box.form?.addEventListener("submit", () => {
    const { isScanned, token, fiscalCode } = recall();
    if (!isScanned || token || fiscalCode) keep({});
  });
}

/**
 * Saves and restores the first half of the passphrase, because a phone may reload the page while
 * the citizen reads the email. A half that was saved for another token or person is discarded.
 * @param {HTMLInputElement} box
 */
function keepPaperHalf(box) {
  const [saved, token, journey] = [recall(), shownToken(), input("[name=journey]")?.value];
  const person = document.getElementById("person")?.textContent;
  const isOwn = (saved.token ?? token) === token && (saved.fiscalCode ?? person) === person;
  const kept = keep({ ...(isOwn ? saved : {}), token, journey });
  box.value ||= kept.paper ?? "";
  const hint = document.getElementById("paper-hint");
  if (hint && kept.isScanned && box.value === kept.paper) hint.textContent = box.form?.dataset.filled ?? "";
  // The page does not scroll to the box, so that the fiscal code stays in view.
  if (kept.isScanned && !document.getElementById("message")) input("#email")?.focus({ preventScroll: true });
  box.addEventListener("input", () => keep({ fiscalCode: kept.fiscalCode, token, journey, paper: box.value.trim().slice(0, 6) }));
}

/**
 * Fills in the SMS code with WebOTP. Android offers the code of a message that names this site.
 * @param {HTMLInputElement} box
 */
async function awaitSms(box) {
  if (!("OTPCredential" in window)) return;
  const wish = /** @type {CredentialRequestOptions} */ ({ otp: { transport: ["sms"] } });
  const message = await navigator.credentials.get(wish).catch(() => null);
  if (message && "code" in message) box.value ||= String(message.code);
}

/**
 * Ignores a second tap, which would cancel the navigation that the first one started.
 * @param {HTMLElement} form
 */
function ignoreSecondTap(form) {
  let busyUntil = 0;
  form.addEventListener("submit", (event) => {
    if (performance.now() < busyUntil) event.preventDefault();
    else busyUntil = performance.now() + SECOND_TAP_MILLISECONDS;
  });
  addEventListener("pageshow", () => (busyUntil = 0));
}

/**
 * Scrolls to the start of the page's message, unless all of it is in view. The focus alone may leave the
 * start of a tall message off the screen.
 * @param {HTMLElement} message
 */
function showMessage(message) {
  if (!isInView(message) || !isInView(document.querySelector("#advice p") ?? message)) message.scrollIntoView();
  // After good news about the SMS, the box takes the focus, so that the phone can offer the code.
  const box = message.matches("[role=status]") ? input("#code") : null;
  const target = box && isInView(box) ? box : message;
  if (target === box) box.setAttribute("aria-describedby", `message ${box.getAttribute("aria-describedby")}`);
  target.focus({ preventScroll: true });
}

/** @param {Element} element */
function isInView(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return top >= 0 && bottom <= innerHeight;
}

/** @returns {HTMLInputElement[]} */
const answerBoxes = () => Array.from(document.querySelectorAll(".field input, .field textarea"));
const formIdentity = () => `${location.pathname} ${shownToken()}`;

/** Saves what the boxes hold, for the same page in another language. */
async function saveTyping() {
  const answers = answerBoxes().map(async ({ id, type, value, files }) => {
    if (type !== "file") return { id, value };
    const file = files?.[0];
    if (!file || file.size > MAX_CARRIED_FILE_BYTES) return { id };
    return { id, name: file.name, bytes: Array.from(new Uint8Array(await file.arrayBuffer())) };
  });
  const until = Date.now() + TYPING_KEPT_MILLISECONDS;
  sessionStorage.setItem(TYPING_KEY, JSON.stringify({ form: formIdentity(), until, answers: await Promise.all(answers) }));
}

/** Puts back what {@link saveTyping} saved on this page. Every page removes it from the storage. */
function restoreTyping() {
  try {
    const { form, until, answers } = JSON.parse(sessionStorage.getItem(TYPING_KEY) ?? "{}");
    sessionStorage.removeItem(TYPING_KEY);
    if (form !== formIdentity() || until < Date.now()) return;
    for (const { id, value, name, bytes } of answers) {
      const box = input(`#${id}`);
      if (box && value !== undefined) box.value = value;
      if (box && bytes) {
        const chosen = new DataTransfer();
        chosen.items.add(new File([new Uint8Array(bytes)], name));
        box.files = chosen.files;
      }
    }
  } catch {
    // Without storage, the page has only what was already sent.
  }
}

/** @param {HTMLElement} languages */
function carryTyping(languages) {
  languages.addEventListener("click", async (event) => {
    const link = event.target instanceof Element && event.target.closest("a");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    await saveTyping().catch(() => undefined);
    location.assign(link.href);
  });
}

/**
 * Returns this tab's journey, if the page asks for the passphrase of a token that another tab has chosen
 * since. That happens when the page is reloaded.
 */
function displacedJourney() {
  const { token, journey } = recall();
  const wasAsked = new URLSearchParams(location.search).has("journey");
  return input("#paper") && !wasAsked && token !== shownToken() ? journey : undefined;
}

function enhance() {
  if (["/phone", "/summary"].includes(location.pathname)) keep({});
  const enhancements = {
    "#fiscal_code": followFiscalCode,
    "#file, #text": followUpload,
    "#paper": keepPaperHalf,
    "#code": awaitSms,
    "#onward": ignoreSecondTap,
    "#message": showMessage,
    ".languages": carryTyping,
  };
  for (const [selector, follow] of Object.entries(enhancements)) {
    const box = input(selector);
    if (box) follow(box);
  }
  restoreTyping();
  addEventListener("hashchange", takeScan);
  takeScan();
}

const journey = displacedJourney();
if (journey) location.replace(`/passphrase?${new URLSearchParams({ journey })}`);
else enhance();
