// The queue of deliveries, by destination.
import { html } from "../lib/ui.js";
import { change, withQuery } from "../lib/api.js";
import { studyPage } from "../lib/dicom.js";
import { count, NONE, plural } from "../lib/format.js";
import { useResource } from "../lib/resource.js";
import { useMay } from "../lib/session.js";
import { Action } from "../parts/actions.js";
import { DialogButton } from "../parts/forms.js";
import { Badge, Card, FromConfig, Page, When } from "../parts/layout.js";
import { NO_DESTINATION } from "../parts/sending.js";
import { Empty, Loaded } from "../parts/states.js";
import { PagedTable, Table } from "../parts/table.js";

function state({ waiting, refused, error }) {
  if (error && waiting) return html`<${Badge} tone="bad">Unreachable<//><p class="problem">${error}</p>`;
  if (refused) return html`<${Badge} tone="warn">${count(refused)} failed<//>`;
  return waiting ? html`<${Badge}>Sending<//>` : html`<${Badge} tone="good">Nothing waiting<//>`;
}

function Tools({ name, waiting, refused, error }) {
  const url = (path, more) => withQuery(`api/v1/deliveries${path}`, { destination: name, ...more });
  const onlyRefused = refused > 0 && !error;
  const what = plural(onlyRefused ? refused : waiting, "delivery", "deliveries");
  return html`<div class="row end">
    <${Action} kind="small" label="Retry ${name}" run=${() => change("POST", url("/retry"))}>Retry<//>
    <${DialogButton} kind="small risky" text="Give up" label="Give up on ${name}" title="Give up ${what}?"
      verb="Give up" danger run=${() => change("DELETE", url("", { refused: onlyRefused }))}>
      <p>${name} will not get them. The images stay here.</p>
    <//>
  </div>`;
}

const REFUSED_COLUMNS = [
  ["Destination", (row) => row.destination],
  [
    "What",
    (row) =>
      row.sop_instance_uid
        ? html`<a href=${studyPage(row.study_instance_uid)}><code>${row.sop_instance_uid}</code></a>`
        : "A commitment result",
  ],
  ["Why", (row) => row.error],
  ["Attempts", (row) => row.attempts, "number wide"],
  ["Next try", (row) => html`<${When} at=${Math.max(row.due_at, Date.now() / 1000)} />`, "number"],
];

function Rules() {
  const rules = useResource("api/v1/forward", { fixed: true }).data;
  const what = ({ match, senders }) =>
    Object.entries({ ...match, ...(senders.length && { Sender: senders }) })
      .map(([keyword, patterns]) => `${keyword}: ${patterns.join(" or ")}`)
      .join("; ") || "Everything";
  const columns = [
    ["New arrivals", what],
    ["Go to", (rule) => rule.to],
  ];
  if (!rules?.length) return null;
  return html`<${Card} title="Forwarding rules" actions=${html`<${FromConfig} />`}>
    <${Table} label="Forwarding rules" rows=${rules} keyOf=${JSON.stringify} columns=${columns} />
  <//>`;
}

export function Sending() {
  const admin = useMay("admin");
  const destinations = useResource("api/v1/destinations", { every: 2 });
  const columns = [
    ["Destination", (row) => html`<b>${row.name}</b>`],
    ["State", state],
    ["Waiting", (row) => (row.waiting ? count(row.waiting) : NONE), "number"],
    ["Oldest queued", (row) => html`<${When} at=${row.oldest_at} />`, "number wide"],
    ["Delivered", (row) => count(row.delivered), "number"],
    ["Last delivery", (row) => html`<${When} at=${row.delivered_at} />`, "number wide"],
    admin && ["Actions", (row) => row.waiting > 0 && html`<${Tools} ...${row} />`, "tools"],
  ];
  const lead = "Images and commitment results on their way to other archives. Each is tried again until the receiver accepts it.";
  return html`<${Page} title="Sending" lead=${lead}>
    <${Card}>
      <${Loaded} from=${destinations}>${(rows) =>
        rows.length
          ? html`<${Table} label="Destinations" rows=${rows} keyOf=${(row) => row.name} columns=${columns} />`
          : html`<${Empty} icon="send" title="No destinations yet">${NO_DESTINATION}<//>`}<//>
    <//>
    ${
      destinations.data?.some((row) => row.refused) &&
      html`<${Card} title="Failed, and to be tried again">
      <${PagedTable} label="Failed deliveries" url="api/v1/deliveries" filter=${{ refused: true }} every=${5}
        columns=${REFUSED_COLUMNS} />
    <//>`
    }
    ${admin && html`<${Rules} />`}
  <//>`;
}
