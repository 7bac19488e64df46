// Bytes received against bytes stored, for each modality or codec.
import { html } from "../../lib/ui.js";
import { bytes, count, ratio } from "../../lib/format.js";
import { Card } from "../../parts/layout.js";
import { Table } from "../../parts/table.js";

const MOST_ROWS = 8;

export function Shares({ title, shares, nameOf }) {
  const sums = new Map();
  for (const share of shares) {
    const id = nameOf(share);
    const { received = 0, stored = 0 } = sums.get(id) ?? {};
    sums.set(id, { id, received: received + share.original_bytes, stored: stored + share.stored_bytes });
  }
  const rows = shortened([...sums.values()].sort((one, other) => other.received - one.received));
  const most = Math.max(...rows.flatMap((row) => [row.received, row.stored]));
  const width = (value) => ({ width: `${(100 * value) / most}%` });
  const bar = (row) =>
    html`<span class="bar"><i style=${width(row.received)} /><i style=${width(row.stored)} /></span>`;
  return html`<${Card} title=${title}>
    <${Table} label=${title} rows=${rows} columns=${[
      ["Name", (row) => html`<b>${row.id}</b>`, "whole"],
      ["Stored against received", bar, "graphic"],
      ["Received", (row) => bytes(row.received), "number"],
      ["Stored", (row) => bytes(row.stored), "number"],
      ["Ratio", (row) => ratio(row.received, row.stored), "number"],
    ]} />
  <//>`;
}

/** An archive has a few large modalities and many tiny ones, which share the last row. */
function shortened(rows) {
  if (rows.length <= MOST_ROWS) return rows;
  const rest = rows.slice(MOST_ROWS - 1);
  const sum = (name) => rest.reduce((total, row) => total + row[name], 0);
  const others = { id: `${count(rest.length)} others`, received: sum("received"), stored: sum("stored") };
  return [...rows.slice(0, MOST_ROWS - 1), others];
}
