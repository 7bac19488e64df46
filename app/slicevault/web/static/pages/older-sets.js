// Repacking the sets of an earlier release, and what that has saved.
import { html } from "../lib/ui.js";
import { change } from "../lib/api.js";
import { bytes, plural } from "../lib/format.js";
import { useResource } from "../lib/resource.js";
import { useMay } from "../lib/session.js";
import { Action } from "../parts/actions.js";
import { Card } from "../parts/layout.js";

const URL = "api/v1/repack";

function Result({ run }) {
  const saved = run.bytes_before - run.bytes_after;
  return html`<p>${plural(run.sets_done, "set")} repacked, from ${bytes(run.bytes_before)} to ${bytes(run.bytes_after)}.
    That ${saved >= 0 ? "saved" : "added"} <b>${bytes(Math.abs(saved))}</b>.</p>`;
}

export function OlderSets() {
  const admin = useMay("admin");
  const run = useResource(URL, { every: ({ is_running }) => (is_running ? 2 : 60) }).data;
  if (!run || !(run.sets_left || run.sets_done)) return null;
  const lead = run.sets_left
    ? `${plural(run.sets_left, "set")} to go. Repacking shrinks images that arrived compressed, and adds
      data that repairs a damaged sector. It gives way to new work, and the images stay available.`
    : "All have been repacked.";
  const button = run.is_running
    ? html`<${Action} run=${() => change("DELETE", URL)}>Stop<//>`
    : html`<${Action} run=${() => change("POST", URL)}>Repack all<//>`;
  return html`<${Card} title="Sets of an earlier release" lead=${lead} actions=${admin && run.sets_left > 0 && button}>
    ${run.is_running && html`<progress aria-label="Repacking" value=${run.sets_done / (run.sets_done + run.sets_left || 1)} />`}
    ${run.sets_done > 0 && html`<${Result} run=${run} />`}
  <//>`;
}
