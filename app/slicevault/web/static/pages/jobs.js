import { html } from "../lib/ui.js";
import { go } from "../lib/route.js";
import { Switch } from "../parts/forms.js";
import { Card, Page, When } from "../parts/layout.js";
import { isUnderWay, JobError, JobState, jobTitle, Retry } from "../parts/progress.js";
import { SetName } from "../parts/set-name.js";
import { Empty } from "../parts/states.js";
import { PagedTable } from "../parts/table.js";

const STATES = [
  ["", "All"],
  ["running", "Running"],
  ["waiting", "Waiting"],
  ["failed", "Failed"],
  ["done", "Done"],
];

const COLUMNS = [
  ["Job", (job) => html`<b>${jobTitle(job)}</b><${JobError} job=${job} />`],
  ["Set", (job) => html`<${SetName} id=${job.set_id} subject=${job.subject} />`],
  ["State", (job) => html`<${JobState} job=${job} />`],
  ["Attempts", (job) => job.attempts, "number wide"],
  ["Created", (job) => html`<${When} at=${job.created_at} />`, "number"],
  ["Finished", (job) => html`<${When} at=${job.finished_at} />`, "number wide"],
  ["Actions", (job) => html`<${Retry} job=${job} />`, "tools"],
];

export function Jobs({ query: { state = "" } }) {
  const filter = html`<${Switch} label="State" options=${STATES} value=${state}
    choose=${(to) => go("#/jobs", { state: to })} />`;
  const empty = html`<${Empty} icon="clock" title=${state ? `No ${state} jobs` : "No jobs"}>
    A job starts when a set has stopped receiving images. Finished ones are listed for a week.
  <//>`;
  const lead = "What the workers do. Images stay available while a job runs, and if it fails.";
  return html`<${Page} title="Jobs" lead=${lead} actions=${filter}>
    <${Card}>
      <${PagedTable} label="Jobs" url="api/v1/jobs" filter=${{ state, named: true }} columns=${COLUMNS} empty=${empty}
        every=${({ items }) => (items.some(isUnderWay) ? 1 : 3)} />
    <//>
  <//>`;
}
