// Progressive enhancement for the citizen's pages, which all work without this script.

const KEY = "activation";
const KEPT_MILLISECONDS = 30 * 60 * 1000;

/** @typedef {{ paper?: string, fiscalCode?: string, isScanned?: boolean, wasOffered?: boolean }} Kept */

/**
 * Returns the values saved in this tab. The result is empty if they expired or storage is blocked.
 * @returns {Kept}
 */
function recall() {
  try {
    const { kept, until } = JSON.parse(sessionStorage.getItem(KEY) ?? "{}");
    return until > Date.now() ? kept : keep({});
  } catch {
    return {};
  }
}

/** @param {Kept} kept */
function keep(kept) {
  try {
    sessionStorage.setItem(KEY, JSON.stringify({ kept, until: Date.now() + KEPT_MILLISECONDS }));
  } catch {
    // Without storage, the citizen types the first half of the passphrase by hand.
  }
  return kept;
}

/** @param {string} selector */
const input = (selector) => /** @type {HTMLInputElement | null} */ (document.querySelector(selector));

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
    if (fiscalCode !== recall().fiscalCode) keep({ fiscalCode });
  });
}

/**
 * Discards the saved half of the passphrase when a token is uploaded or pasted, because the token may
 * be another person's. Only a half that was just scanned from a receipt for an upload is kept.
 * @param {HTMLInputElement} box
 */
function followUpload(box) {
  box.form?.addEventListener("submit", () => {
    const { isScanned, wasOffered, fiscalCode } = recall();
    if (!isScanned || wasOffered || fiscalCode) keep({});
  });
}

/**
 * Saves and restores the first half of the passphrase, because a phone may reload the page while
 * the citizen reads the email.
 * @param {HTMLInputElement} box
 */
function keepPaperHalf(box) {
  const kept = recall();
  if (kept.isScanned && !kept.wasOffered) keep({ ...kept, wasOffered: true });
  if (!box.value && kept.paper) {
    box.value = kept.paper;
    const hint = document.getElementById("paper-hint");
    if (hint && kept.isScanned) hint.textContent = box.form?.dataset.filled ?? "";
    input("#email")?.focus();
  }
  box.addEventListener("input", () => keep({ fiscalCode: kept.fiscalCode, paper: box.value.trim().slice(0, 6) }));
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

if (["/phone", "/summary"].includes(location.pathname)) keep({});
const enhancements = {
  "#fiscal_code": followFiscalCode,
  "#file, #text": followUpload,
  "#paper": keepPaperHalf,
  "#code": awaitSms,
};
for (const [selector, follow] of Object.entries(enhancements)) {
  const box = input(selector);
  if (box) follow(box);
}
addEventListener("hashchange", takeScan);
takeScan();
