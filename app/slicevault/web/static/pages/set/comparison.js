// The codecs against each other on this set: as the admin asked for, or as `auto` saw them.
import { html, useState } from "../../lib/ui.js";
import { change } from "../../lib/api.js";
import { bytes, fixed, plural, ratio } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { useMay } from "../../lib/session.js";
import { Action } from "../../parts/actions.js";
import { Switch } from "../../parts/forms.js";
import { Badge, Card } from "../../parts/layout.js";
import { isUnderWay, JobLine } from "../../parts/progress.js";
import { Loaded } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { RepackWith } from "./repack.js";
import { Scatter } from "./scatter.js";

const DIRECTIONS = [
  ["decode", "Decoding"],
  ["encode", "Encoding"],
];

export const useTrial = (url) => useResource(url, { every: (trial) => (isUnderWay(trial?.job) ? 1 : 15) });

const bySize = (rows) => [...rows].sort((one, other) => one.estimated_bytes - other.estimated_bytes);
const codecCell = (set, mark) => (row) =>
  html`<b>${row.codec}</b> ${row.codec === set.codec && html`<${Badge} tone="good">${mark}<//>`}`;

export function Comparison({ set }) {
  const url = `api/v1/sets/${set.id}/comparison`;
  const trial = useTrial(url);
  const start = useMay("admin") && html`<${Action} run=${() => change("POST", url)}>Compare codecs<//>`;
  const lead = "A worker compresses a sample of this set losslessly with every codec, JPEG-LS and JPEG 2000. Nothing stored changes.";
  return html`<${Card} title="Size against speed" lead=${lead} actions=${start}>
    <${Loaded} from=${trial}>${(data) =>
      data &&
      html`
      ${data.job.state !== "done" && html`<${JobLine} job=${data.job} />`}
      ${data.measures.length > 0 && html`<${Measures} set=${set} comparison=${data} />`}
    `}<//>
  <//>`;
}

function Measures({ set, comparison }) {
  const [direction, setDirection] = useState("decode");
  const speed = (row, which) => comparison.sample_bytes / row[`${which}_seconds`] / 1e6;
  const rows = bySize([...comparison.measures, ...comparison.standards]);
  const points = rows.map((row) => ({ name: row.codec, x: speed(row, direction), y: row.estimated_bytes }));
  const use = (row) =>
    comparison.standards.includes(row)
      ? html`<small>For comparison</small>`
      : row.codec !== set.codec && html`<${RepackWith} set=${set} codec=${row.codec} />`;
  return html`<div class="columns inner">
      <div class="stack">
        <${Switch} label="Speed of" options=${DIRECTIONS} value=${direction} choose=${setDirection} />
        <${Scatter} points=${points} marked=${set.codec} />
      </div>
      <${Table} label="Codecs compared" rows=${rows} keyOf=${(row) => row.codec} columns=${[
        ["Codec", codecCell(set, "In use"), "whole"],
        ["Size", (row) => bytes(row.estimated_bytes), "number"],
        ["Ratio", (row) => ratio(comparison.pixel_bytes, row.estimated_bytes), "number"],
        ["MB/s", (row) => fixed(speed(row, direction), 2), "number"],
        useMay("admin") && ["Actions", use, "tools"],
      ]} />
    </div>
    <small>
      Sizes are of the pixels alone, estimated from ${plural(comparison.sample_frames, "frame")}. Speeds are of one run,
      beside the machine's other work. Encoding includes fitting a model.
      ${set.saved_by_guides > 0 && " The trial does not code related series together, so it leaves out what that saves."}
    </small>`;
}

export function AutoTrial({ set }) {
  return html`<${Card} title="Why auto chose ${set.codec}"
    lead="It tried each codec on a sample, and kept the smallest.">
    <${Table} label="Codecs that auto tried" rows=${bySize(set.trials)} keyOf=${(row) => row.codec} columns=${[
      ["Codec", codecCell(set, "Chosen")],
      ["Sample", (row) => bytes(row.sample_bytes), "number"],
      ["Estimate for the set", (row) => bytes(row.estimated_bytes), "number"],
      ["Time to encode", (row) => `${fixed(row.seconds, 2)} s`, "number"],
    ]} />
  <//>`;
}
