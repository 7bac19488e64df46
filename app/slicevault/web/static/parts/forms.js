// Fields, and dialogs that hold a form.
import { html, useId, useLayoutEffect, useRef, useState } from "../lib/ui.js";
import { useTask } from "./actions.js";

/** A submit handler that gives `use` the fields by name, and then the whole FormData. */
export const submitted = (use) => (event) => {
  event.preventDefault();
  const form = new FormData(event.currentTarget);
  use(Object.fromEntries([...form].map(([name, value]) => [name, value.trim()])), form);
};

/** With `options`, a list of [value, text], it is a menu. */
export function Field({ label, hint, options, initial, ...rest }) {
  const id = useId();
  const shared = { id, "aria-describedby": hint && `${id}-hint`, ...rest };
  const option = ([value, text]) => html`<option value=${value} defaultSelected=${value === initial}>${text}</option>`;
  return html`<div class="field">
    <label for=${id}>${label}</label>
    ${
      options
        ? html`<select ...${shared}>${options.map(option)}</select>`
        : html`<input autocomplete="off" spellcheck=${false} defaultValue=${initial ?? ""} ...${shared} />`
    }
    ${hint && html`<small id="${id}-hint">${hint}</small>`}
  </div>`;
}

export function Check({ label, hint, type = "checkbox", ...rest }) {
  return html`<label class="check">
    <input type=${type} ...${rest} /><span>${label}${hint && html`<small>${hint}</small>`}</span>
  </label>`;
}

/** One of a few views. `options` is a list of [value, text]. */
export function Switch({ label, options, value, choose }) {
  const button = ([each, text]) =>
    html`<button type="button" aria-pressed=${each === value} onClick=${() => choose(each)}>${text}</button>`;
  return html`<div class="switch" role="group" aria-label=${label}>${options.map(button)}</div>`;
}

/** Open for as long as it is on the page. `run` takes the fields; if it fails, the dialog stays and says why. */
export function Dialog({ title, verb, danger, run, close, children }) {
  const [dialog, id] = [useRef(), useId()];
  const [error, setError] = useState();
  const [start, busy] = useTask(async (...fields) => {
    await run(...fields);
    dialog.current?.close();
  }, setError);
  useLayoutEffect(() => dialog.current.showModal(), []);
  return html`<dialog ref=${dialog} aria-labelledby=${id} onClose=${close}>
    <form onSubmit=${submitted(start)}>
      <h2 id=${id}>${title}</h2>
      ${children}
      ${error && html`<p class="problem" role="alert">${error.message}</p>`}
      <div class="row end">
        <button type="button" onClick=${() => dialog.current.close()}>${run ? "Cancel" : "Done"}</button>
        ${run && html`<button class=${danger ? "danger" : "primary"} aria-disabled=${busy}>${verb}</button>`}
      </div>
    </form>
  </dialog>`;
}

/** A button that opens a dialog. The other properties are the dialog's. */
export function DialogButton({ text, kind = "", label, ...dialog }) {
  const [open, setOpen] = useState(false);
  return html`<button type="button" class=${kind} aria-label=${label} onClick=${() => setOpen(true)}>${text}</button>
    ${open && html`<${Dialog} ...${dialog} close=${() => setOpen(false)} />`}`;
}
