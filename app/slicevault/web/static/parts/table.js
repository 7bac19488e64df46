// Tables, and the API's lists a page at a time.
import { html, useState } from "../lib/ui.js";
import { withQuery } from "../lib/api.js";
import { useResource } from "../lib/resource.js";
import { Loaded } from "./states.js";

const PAGE_ROWS = 25;

/**
 * `columns` is a list of [heading, cell, classes], where `cell` is a function of the row; a false entry is left out.
 * The classes are "number", "wide" (only on a wide screen), and "tools" (whose heading is only for screen readers).
 * A fourth entry is the column's `aria-sort`.
 */
export function Table({ label, columns, rows, keyOf = (row) => row.id }) {
  const shown = columns.filter(Boolean);
  const heading = ([text, , kind, sorted]) =>
    html`<th scope="col" class=${kind} aria-sort=${sorted}><span>${text}</span></th>`;
  const line = (row) =>
    html`<tr key=${keyOf(row)}>${shown.map(([, cell, kind]) => html`<td class=${kind}>${cell(row)}</td>`)}</tr>`;
  return html`<div class="table">
    <table aria-label=${label}>
      <thead><tr>${shown.map(heading)}</tr></thead>
      <tbody>${rows.map(line)}</tbody>
    </table>
  </div>`;
}

/** `previous` and `next` are functions, or false at either end. `pages` is how many there are, if that is known. */
export function Pager({ page, pages, previous, next }) {
  const button = (text, turn) =>
    html`<button class="small" aria-disabled=${!turn} onClick=${() => turn && turn()}>${text}</button>`;
  if (!previous && !next) return null;
  return html`<div class="pager">
    <span>Page ${page}${pages >= page && ` of ${pages}`}</span>${button("Previous", previous)}${button("Next", next)}
  </div>`;
}

export function PagedTable({ url, filter = {}, ...rest }) {
  return html`<${Pages} key=${withQuery(url, filter)} url=${url} filter=${filter} ...${rest} />`;
}

function Pages({ url, filter, every, empty, size = PAGE_ROWS, ...table }) {
  const [starts, setStarts] = useState([]);
  const page = useResource(withQuery(url, { ...filter, limit: size, before: starts.at(-1) }), { every, keep: true });
  const previous = starts.length > 0 && (() => setStarts(starts.slice(0, -1)));
  const following = (next) => next && (() => next !== starts.at(-1) && setStarts([...starts, next]));
  return html`<${Loaded} from=${page}>${({ items, next }) => html`
    ${items.length || previous ? html`<${Table} rows=${items} ...${table} />` : empty}
    <${Pager} page=${starts.length + 1} previous=${previous} next=${following(next)} />
  `}<//>`;
}
