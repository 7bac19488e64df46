import { html } from "../lib/ui.js";
import { withQuery } from "../lib/api.js";
import { studyPage } from "../lib/dicom.js";
import { capital, count, moment, NONE } from "../lib/format.js";
import { go } from "../lib/route.js";
import { Field, submitted } from "../parts/forms.js";
import { Icon } from "../parts/icons.js";
import { Badge, Card, Page } from "../parts/layout.js";
import { Empty } from "../parts/states.js";
import { PagedTable } from "../parts/table.js";

const ACTIONS = ["store", "query", "fetch", "send", "commit", "refuse", "delete", "correct", "change"];
const TONES = { refuse: "warn", delete: "bad" };

function subject({ subject: text, action }) {
  if (!/^\d+(\.\d+)+$/.test(text)) return text || NONE;
  return action === "delete" ? html`<code>${text}</code>` : html`<a href=${studyPage(text)}><code>${text}</code></a>`;
}

const COLUMNS = [
  ["Time", (entry) => moment(entry.at), "whole"],
  ["Who", (entry) => html`<b>${entry.actor || "Unknown"}</b> <small class="inline">${entry.address}</small>`],
  ["Action", (entry) => html`<${Badge} tone=${TONES[entry.action]}>${capital(entry.action)}<//>`],
  ["Subject", subject],
  ["Instances", (entry) => (entry.count ? count(entry.count) : NONE), "number wide"],
];

/** Of a day in the browser's time zone, which is the one that the entries are shown in. */
function startOf(day, daysLater = 0) {
  const start = new Date(`${day}T00:00`);
  return start.setDate(start.getDate() + daysLater) / 1000 || undefined;
}

export function Audit({ query }) {
  const { action, subject: study, actor, from, to } = query;
  const filter = { action, subject: study, actor, since: startOf(from), until: startOf(to, 1) };
  const options = [["", "Any"], ...ACTIONS.map((each) => [each, capital(each)])];
  const save = html`<a class="button" href=${withQuery("api/v1/audit.csv", filter)} download>
    <${Icon} name="download" />Export CSV
  </a>`;
  const empty = html`<${Empty} icon="log"
    title=${Object.values(filter).some(Boolean) ? "No entry matches" : "Nothing has happened yet"} />`;
  const lead =
    "Who stored, searched, fetched, deleted, corrected or changed what. " +
    "Repeats within a minute are one entry. A DICOM transfer has one as it starts, and one with its count as it ends.";
  return html`<${Page} title="Audit log" lead=${lead} actions=${save}>
    <form class="row fields" role="search" key=${withQuery("", filter)}
      onSubmit=${submitted((fields) => go("#/audit", fields))}>
      <${Field} label="Who" name="actor" size="18" placeholder="Token name or AE title" initial=${actor} />
      <${Field} label="From" name="from" type="date" initial=${from} />
      <${Field} label="To" name="to" type="date" initial=${to} />
      <${Field} label="Action" name="action" options=${options} initial=${filter.action} />
      <${Field} label="Study Instance UID" name="subject" size="28" initial=${filter.subject} />
      <button>Filter</button>
    </form>
    <${Card}>
      <${PagedTable} label="Audit log" url="api/v1/audit" every=${10} columns=${COLUMNS} ...${{ filter, empty }} />
    <//>
  <//>`;
}
