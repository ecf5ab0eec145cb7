// Comfort for the citizen's pages, which all work without it.

const KEY = "activation";
const KEPT_MILLISECONDS = 30 * 60 * 1000;

/** @typedef {{ paper?: string, fiscalCode?: string, isScanned?: boolean }} Kept */

/** What this tab holds. A browser that allows no storage holds nothing. @returns {Kept} */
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
    // The citizen types the half instead.
  }
  return kept;
}

/** @param {string} selector */
const input = (selector) => /** @type {HTMLInputElement | null} */ (document.querySelector(selector));

/** Takes what the receipt's QR code put in the fragment, which browsers send to no server. */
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

/** A half is never offered for another person's fiscal code. @param {HTMLInputElement} box */
function followFiscalCode(box) {
  box.value ||= recall().fiscalCode ?? "";
  box.form?.addEventListener("submit", () => {
    const fiscalCode = box.value.replace(/\s/g, "").toUpperCase();
    if (fiscalCode !== recall().fiscalCode) keep({ fiscalCode });
  });
}

/** A phone may reload the page while the citizen looks at the mail. @param {HTMLInputElement} box */
function keepPaperHalf(box) {
  const kept = recall();
  if (!box.value && kept.paper) {
    box.value = kept.paper;
    const hint = document.getElementById("paper-hint");
    if (hint && kept.isScanned) hint.textContent = box.form?.dataset.filled ?? "";
    input("#email")?.focus();
  }
  box.addEventListener("input", () => keep({ fiscalCode: kept.fiscalCode, paper: box.value.trim().slice(0, 6) }));
}

/** Android offers the code of a message that names this site. @param {HTMLInputElement} box */
async function awaitSms(box) {
  if (!("OTPCredential" in window)) return;
  const wish = /** @type {CredentialRequestOptions} */ ({ otp: { transport: ["sms"] } });
  const message = await navigator.credentials.get(wish).catch(() => null);
  if (message && "code" in message) box.value ||= String(message.code);
}

if (["/phone", "/summary"].includes(location.pathname)) keep({});
for (const [selector, follow] of Object.entries({ "#fiscal_code": followFiscalCode, "#paper": keepPaperHalf, "#code": awaitSms })) {
  const box = input(selector);
  if (box) follow(box);
}
addEventListener("hashchange", takeScan);
takeScan();
