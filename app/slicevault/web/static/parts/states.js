// What a page shows while it has nothing to show.
import { html } from "../lib/ui.js";
import { Icon } from "./icons.js";
import { Notice } from "./layout.js";

export const Loading = () => html`<div class="loading" role="status"><span>Loading…</span><i /><i /><i /></div>`;

export function Empty({ icon = "search", title, children }) {
  return html`<div class="empty"><${Icon} name=${icon} /><b>${title}</b>${children && html`<p>${children}</p>`}</div>`;
}

export function Failure({ error, retry, title = "This could not be loaded" }) {
  const action = retry && html`<button onClick=${retry}>Try again</button>`;
  return html`<div role="alert"><${Notice} tone="bad" title=${title} action=${action}>${error.message}<//></div>`;
}

/** The child is a function of the resource's data. Data that could not be refreshed stays, marked as such. */
export function Loaded({ from: { data, error, reload }, children }) {
  if (data === undefined) return error ? html`<${Failure} error=${error} retry=${reload} />` : html`<${Loading} />`;
  const stale = error && html`<${Failure} title="What you see may be out of date" error=${error} retry=${reload} />`;
  return html`${stale}${children(data)}`;
}
