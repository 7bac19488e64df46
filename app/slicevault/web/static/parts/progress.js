// How jobs and sets are doing, in words.
import { html } from "../lib/ui.js";
import { change } from "../lib/api.js";
import { percent, relative } from "../lib/format.js";
import { useMay } from "../lib/session.js";
import { Action } from "./actions.js";
import { Badge } from "./layout.js";

const KINDS = {
  pack: "Pack",
  merge: "Merge small sets",
  repair: "Repair a damaged pack",
  purge: "Erase deleted instances",
  age: "Apply a delayed rule",
  repack: "Repack an older set",
  compare: "Compare codecs",
  "near-lossless-trial": "Try near-lossless",
};
const REMEDIES = [
  [/no space|disk is full|quota/i, "The disk is full. Free some space, then retry."],
  [/permission denied|read-only/i, "The archive may not write to its storage. Check the folder's owner and mount."],
  [/worker stopped|memory/i, "The worker may have run out of memory. Look at the server's log."],
  [/cannot be read/i, "An instance is damaged. Send a good copy again, then retry."],
  [/connect|timed out/i, "Storage or the catalog could not be reached."],
  [/^/, "No image was changed. The server's log says more."],
];

export const jobTitle = (job) => KINDS[job.kind] ?? job.kind;
export const isUnderWay = (job) =>
  job?.state === "running" || (job?.state === "waiting" && job.due_at < Date.now() / 1000 + 60);

export function JobState({ job }) {
  if (job.state === "running") {
    return html`<span class="progress">
      <progress aria-label=${jobTitle(job)} value=${job.progress} />${percent(job.progress)}
    </span>`;
  }
  if (job.state === "done") return html`<${Badge} tone="good">Done<//>`;
  if (job.state === "failed") return html`<${Badge} tone="bad">Failed<//>`;
  if (job.error) return html`<${Badge} tone="warn">Will try again<//>`;
  return html`<${Badge}>${job.due_at > Date.now() / 1000 + 5 ? `Due ${relative(job.due_at)}` : "Waiting"}<//>`;
}

export function JobError({ job }) {
  const remedy = REMEDIES.find(([pattern]) => pattern.test(job.error))?.[1];
  const next = job.state !== "running" && job.due_at > Date.now() / 1000 + 5 && `Next try ${relative(job.due_at)}.`;
  return job.error && html`<p class="problem">${job.error}</p><small>${remedy} ${next}</small>`;
}

export function Retry({ job }) {
  const run = () => change("POST", `api/v1/jobs/${job.id}/retry`);
  const offered = useMay("admin") && job.error && job.state !== "running";
  return offered && html`<${Action} kind="small" label="Retry job ${job.id}" run=${run} done="Queued again.">Retry<//>`;
}

/** One unfinished job, on the page of what it works on. */
export function JobLine({ job }) {
  return html`<div class="job-line" role="status">
    <div><b>${jobTitle(job)}</b><${JobError} job=${job} /></div>
    <${JobState} job=${job} /><${Retry} job=${job} />
  </div>`;
}

export function SetState({ set }) {
  if (set.damage) return html`<${Badge} tone="bad">Damaged<//>`;
  if (set.error) return html`<${Badge} tone="warn">Packing failed<//>`;
  if (set.state === "packed") return html`<${Badge} tone="good">Packed<//>`;
  return html`<${Badge}>${set.state === "open" ? "Receiving" : "Packing"}<//>`;
}

export const fidelity = (maxError) => (maxError ? `Near-lossless, ±${maxError}` : "Lossless");

/** From "512x512x1 int16". */
export function layoutText(layout) {
  const [, rows, columns, samples, bits] = layout.match(/^(\d+)x(\d+)x(\d+) u?int(\d+)/) ?? [];
  return rows ? `${columns} × ${rows}, ${bits}-bit${samples > 1 ? " colour" : ""}` : "Packed as plain data";
}
