// Buttons that ask something of the archive, and the messages that say how it went.
import { html, useEffect, useState } from "../lib/ui.js";
import { Icon } from "./icons.js";

const TOAST_SECONDS = 6;

export function toast(text, tone = "good") {
  dispatchEvent(new CustomEvent("toast", { detail: { text, tone } }));
}

/** A failure stays until it is dismissed. */
export function Toasts() {
  const [shown, setShown] = useState();
  useEffect(() => {
    const show = (event) => setShown(event.detail);
    addEventListener("toast", show);
    return () => removeEventListener("toast", show);
  }, []);
  useEffect(() => {
    const timer = shown?.tone === "good" && setTimeout(setShown, 1000 * TOAST_SECONDS);
    return () => clearTimeout(timer);
  }, [shown]);
  return html`<div class="toasts" role="status">
    ${
      shown &&
      html`<div class="toast ${shown.tone}">
      <${Icon} name=${shown.tone} /><span>${shown.text}</span>
      <button class="quiet small" onClick=${() => setShown()}>Dismiss</button>
    </div>`
    }
  </div>`;
}

/** Returns [start, busy]. A second start is ignored while the first runs. */
export function useTask(run, failed = (error) => toast(error.message, "bad")) {
  const [busy, setBusy] = useState(false);
  async function start(...values) {
    if (busy) return;
    setBusy(true);
    try {
      await run(...values);
    } catch (error) {
      failed(error);
    } finally {
      setBusy(false);
    }
  }
  return [start, busy];
}

/** It is never `disabled` while busy, since that would take the keyboard's focus away. */
export function Action({ run, doing, done, kind = "", label, children }) {
  const [start, busy] = useTask(async () => {
    await run();
    if (done) toast(done);
  });
  return html`<button type="button" class=${kind} aria-label=${label} aria-disabled=${busy} onClick=${start}>
    ${(busy && doing) || children}
  </button>`;
}

/** Browsers give the clipboard only to pages on TLS or on this machine. Elsewhere, one click selects the text. */
export function Copyable({ text, label }) {
  const copy = () => navigator.clipboard.writeText(text);
  return html`<div class="copyable">
    <code>${text}</code>
    ${navigator.clipboard && html`<${Action} kind="small" label="Copy ${label}" run=${copy} done="Copied.">Copy<//>`}
  </div>`;
}
