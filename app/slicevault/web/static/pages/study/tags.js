// An instance's attributes, with sequences opened.
import { html, useState } from "../../lib/ui.js";
import { resource, valueText } from "../../lib/dicom.js";
import { count, plural } from "../../lib/format.js";
import { together, useResource } from "../../lib/resource.js";
import { Loaded } from "../../parts/states.js";

const CHARACTER_SET = "00080005";
const MOST_ROWS = 500;
const MOST_CHARACTERS = 2000;

export function Tags({ uids }) {
  const [filter, setFilter] = useState("");
  const loaded = together(
    useResource(`dicom-web/${resource(...uids)}/metadata`, { fixed: true, keep: true }),
    useResource("api/v1/dictionary", { fixed: true }),
    useResource(`api/v1/${resource(...uids)}/display`, { fixed: true, keep: true }),
  );
  const matches = (row) => `${row.tag} ${row.label} ${row.name} ${row.value}`.toLowerCase().includes(filter);
  const line = ({ label, name, value, depth }) => html`<div style=${{ marginLeft: `${Math.min(depth, 6) * 10}px` }}>
    <dt>${name} <code>${label}</code></dt><dd>${value}</dd>
  </div>`;
  return html`<section class="tags" aria-label="Tags">
    <input type="search" aria-label="Filter tags" placeholder="Filter by name, tag or value"
      onInput=${(event) => setFilter(event.target.value.trim().toLowerCase())} />
    <div tabindex="0" role="group" aria-label="Attributes">
      <${Loaded} from=${loaded}>${([[dataset], names, { character_set: own }]) => {
        // DICOM JSON says UTF-8 here, whatever the file has.
        const declared = CHARACTER_SET in dataset && { [CHARACTER_SET]: { vr: "CS", Value: [own] } };
        const rows = [...rowsOf({ ...dataset, ...declared }, names, 0)].filter(matches);
        return html`<dl>${rows.slice(0, MOST_ROWS).map(line)}</dl>
          ${!rows.length && html`<small>No tag matches.</small>`}
          ${rows.length > MOST_ROWS && html`<small>Filter to see the other ${count(rows.length - MOST_ROWS)}.</small>`}`;
      }}<//>
    </div>
  </section>`;
}

function* rowsOf(dataset, names, depth) {
  // A JavaScript object puts keys that look like whole numbers first.
  for (const tag of Object.keys(dataset).sort()) {
    const attribute = dataset[tag];
    const items = attribute.vr === "SQ" ? (attribute.Value ?? []) : null;
    const binary = attribute.BulkDataURI || attribute.InlineBinary;
    const value = items ? plural(items.length, "item") : binary ? "Binary data" : valueText(attribute);
    const name = names[tag] || (Number.parseInt(tag[3], 16) % 2 ? "Private" : "Unknown");
    const shown = value.length > MOST_CHARACTERS ? `${value.slice(0, MOST_CHARACTERS)}…` : value;
    yield { tag, label: `(${tag.slice(0, 4)},${tag.slice(4)})`, name, value: shown, depth };
    for (const item of items ?? []) yield* rowsOf(item, names, depth + 1);
  }
}
