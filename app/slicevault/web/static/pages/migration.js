// Migrations from other archives: starting, watching and pausing them.
import { html } from "../lib/ui.js";
import { ask, change } from "../lib/api.js";
import { dateText } from "../lib/dicom.js";
import { bytes, capital, count, duration, figure, moment, NONE, plural } from "../lib/format.js";
import { useResource } from "../lib/resource.js";
import { Action } from "../parts/actions.js";
import { Check, DialogButton, Field } from "../parts/forms.js";
import { Icon } from "../parts/icons.js";
import { Badge, Card, Facts, Notice, Page } from "../parts/layout.js";
import { NO_DESTINATION } from "../parts/sending.js";
import { Empty, Loaded } from "../parts/states.js";
import { PagedTable } from "../parts/table.js";

const URL = "api/v1/migrations";
const MOST_DOUBTS = 5;

const COLUMNS = [
  ["Study", (row) => html`<code>${row.study_instance_uid}</code><small>${dateText(row.study_date)}</small>`],
  [
    "State",
    ({ state }) =>
      state === "waiting"
        ? html`<${Badge} tone="warn">Will try again<//>`
        : html`<${Badge} tone="bad">${capital(state)}<//>`,
  ],
  ["Here", (row) => `${count(row.here)} of ${count(row.at_source)}`, "number"],
  ["Why", (row) => row.detail],
];

const limitsIn = ({ transfers, hours, get }) => ({ transfers: Number(transfers), hours, uses_get: Boolean(get) });

function LimitFields({ transfers = 2, hours = "", uses_get: usesGet = false }) {
  return html`<${Field} label="Studies at once" name="transfers" type="number" min="1" max="16" required
      initial=${transfers} />
    <${Field} label="Hours" name="hours" initial=${hours}
      hint="Such as 19:00-07:00, in the server's time. Empty for all day." />
    <${Check} name="get" label="Fetch from a peer by C-GET, and not by C-MOVE" defaultChecked=${usesGet} />`;
}

function Start() {
  const sources = useResource("api/v1/destinations").data?.map(({ name }) => [name, name]) ?? [];
  const run = ({ source, from, to, ...limits }) =>
    change("POST", URL, { source, first_day: from || null, last_day: to || null, ...limitsIn(limits) });
  return html`<${DialogButton} kind="primary" text="Start a migration" title="Start a migration" verb="Start"
    run=${sources.length > 0 && run}>
    ${
      sources.length
        ? html`<${Field} label="Source" name="source" options=${sources} />
        <${Field} label="First study date" name="from" type="date" />
        <${Field} label="Last study date" name="to" type="date"
          hint="Leave both empty for all, with the studies that have no date." />
        <${LimitFields} />`
        : html`<p>There is no source yet. ${NO_DESTINATION}</p>`
    }
  <//>`;
}

function Verdict({ run }) {
  const notice = (tone, title, text) => html`<${Notice} tone=${tone} title=${title}>${text}<//>`;
  if (run.error) return notice("bad", "The migration stopped early", run.error);
  if (run.is_all_here) return notice("good", "The migration is complete", `Every study is here. It ended on ${moment(run.finished_at)}.`);
  if (run.state === "ended") {
    return notice("bad", "The migration is incomplete", "Remove the causes, and start again. Only what is missing is fetched.");
  }
  if (run.state === "paused") return notice("wait", "Paused", "Studies that are on their way still arrive, and no new ones are started.");
  return run.waiting_for && notice("wait", "Waiting", run.waiting_for);
}

function Tools({ run, reload }) {
  const [url, paused, ended] = [`${URL}/${run.id}`, run.state === "paused", run.state === "ended"];
  const verb = ended ? "Remove" : "Cancel the migration";
  return html`
    ${
      !ended &&
      html`<${Action} run=${() => change("PATCH", url, { is_paused: !paused })}>${paused ? "Resume" : "Pause"}<//>
      <${DialogButton} text="Limits" title="Limits" verb="Save" run=${(form) => change("PATCH", url, limitsIn(form))}>
        <${LimitFields} ...${run} />
      <//>`
    }
    <a class="button" href="${url}/report.csv" download><${Icon} name="download" />Report</a>
    <${DialogButton} kind="risky" text=${verb} title="${verb}?" verb=${verb} danger
      run=${() => ask("DELETE", url).then(reload)}>
      <p>Its report is deleted. The images that it has fetched stay in the archive.</p>
    <//>`;
}

function Run({ run, reload }) {
  const done = run.complete + run.missing + run.refused + run.conflict;
  const [first, last] = [dateText(run.first_day), dateText(run.last_day)];
  const dates = [first || last ? "Studies" : "All studies", first && `from ${first}`, last && `to ${last}`];
  const [more, seconds] = [run.is_listing ? " or more" : "", run.fetched && run.active_seconds];
  const doubt = (text) => html`<${Notice} tone="warn" title="The source's list may be incomplete">${text}<//>`;
  return html`<${Card} title="From ${run.source}" lead="${dates.filter(Boolean).join(" ")}, newest first."
    actions=${html`<${Tools} run=${run} reload=${reload} />`}>
    <div class="notices" role="status"><${Verdict} run=${run} />${run.doubts.slice(0, MOST_DOUBTS).map(doubt)}</div>
    ${run.state !== "ended" && html`<progress class="gauge" aria-label="Studies done" value=${done / (run.studies || 1)} />`}
    <${Facts} items=${[
      ["Studies", run.is_listing && !run.studies ? "None listed yet" : `${count(done)} of ${count(run.studies)}${more}`],
      ["Complete", count(run.complete)],
      ["Missing", count(run.missing)],
      ["Refused", count(run.refused)],
      ["In conflict", count(run.conflict)],
      ["Fetched", `${plural(run.fetched, "instance")}, ${bytes(run.fetched_bytes)}`],
      ["Rate", seconds ? `${figure(run.fetched / seconds)} instances/s, ${bytes(run.fetched_bytes / seconds)}/s` : NONE],
      run.state === "running" && ["Time left", run.seconds_left === null ? NONE : `${duration(run.seconds_left)}${more}`],
    ]} />
    <${PagedTable} label="Studies that are not complete" url="${URL}/${run.id}/problems" columns=${COLUMNS} size=${10}
      key=${run.state} every=${run.state === "ended" ? 0 : 5} />
  <//>`;
}

export function Migration() {
  const runs = useResource(URL, { every: (all) => (all.some(({ state }) => state === "running") ? 1 : 5) });
  const lead = "Pulls the studies of another archive, and checks each against it. The source is never changed.";
  return html`<${Page} title="Migration" lead=${lead} actions=${html`<${Start} />`}>
    <${Loaded} from=${runs}>${(all) =>
      all.length
        ? all.map((run) => html`<${Run} key=${run.id} run=${run} reload=${runs.reload} />`)
        : html`<${Card}><${Empty} icon="download" title="No migration yet" /><//>`}<//>
  <//>`;
}
