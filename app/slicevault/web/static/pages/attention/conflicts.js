// Conflicts, a study at a time: who sent them, what differs, and the admin's choice.
import { html } from "../../lib/ui.js";
import { change, path, withQuery } from "../../lib/api.js";
import { fileUrl, personName, search, studyPage } from "../../lib/dicom.js";
import { NONE, plural } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { toast } from "../../parts/actions.js";
import { attributeName } from "../../parts/changes.js";
import { Check, DialogButton } from "../../parts/forms.js";
import { Card } from "../../parts/layout.js";
import { Loaded } from "../../parts/states.js";
import { Table } from "../../parts/table.js";

// What one instance did, and what several did.
const KINDS = {
  uid: ["instance has the UID of a stored one, but differs", "instances have the UIDs of stored ones, but differ"],
  patient: ["instance came for another patient", "instances came for another patient"],
  mixed: ["instance of another patient is listed", "instances of another patient are listed"],
};
const person = (name, id) => `${personName(name)} (${id || "no ID"})`;
const otherOf = (group) => person(group.patient_name, [group.patient_id, group.issuer].filter(Boolean).join(", "));
const ownerOf = (group) => (group.has_study ? person(group.study_patient_name, group.study_patient_id) : otherOf(group));

export function Conflicts() {
  const groups = useResource("api/v1/conflict-groups", { every: 10 });
  const lead = "Nothing is deleted until you choose. Until then, viewers get what came first.";
  const keyOf = (row) => JSON.stringify([row.study_instance_uid, row.kind, row.patient_id, row.issuer]);
  const study = (row) => html`
    ${row.has_study ? html`<a href=${studyPage(row.study_instance_uid)}>${ownerOf(row)}</a>` : ownerOf(row)}
    ${!row.has_study && html`<small>The archive has no study with this UID:</small>`}
    <small><code>${row.study_instance_uid}</code></small>`;
  const conflict = (row) => html`${plural(row.count, ...KINDS[row.kind])}
    ${otherOf(row) !== ownerOf(row) && html`<small>${otherOf(row)}</small>`}`;
  const tools = (row) => html`${
    row.first_conflict &&
    html`<${DialogButton} kind="small" text="Compare" title="What differs"><${Comparison} group=${row} /><//>`
  } <${Resolve} group=${row} />`;
  return html`<${Card} title="Conflicts" lead=${lead}>
    <${Loaded} from=${groups}>${({ items }) => html`<${Table} label="Conflicts" rows=${items} keyOf=${keyOf} columns=${[
      ["Study", study],
      ["Conflict", conflict],
      ["Sent by", (row) => row.senders.join(", ") || NONE],
      ["Actions", tools, "tools"],
    ]} />`}<//>
  <//>`;
}

function Comparison({ group }) {
  const url = `api/v1/conflicts/${group.first_conflict}`;
  const found = useResource(`${url}/differences`);
  const query = { SOPInstanceUID: group.first_uid };
  const first = useResource(group.kind === "uid" && withQuery("dicom-web/instances", query), { load: search }).data?.items[0];
  const value = (text) => (text === null ? html`<i>Absent</i>` : text || NONE);
  return html`${group.count > 1 && html`<p>In the first of ${plural(group.count, "instance")}:</p>`}
    <${Loaded} from=${found}>${({ items }) => html`<${Table} label="Differences" rows=${items} keyOf=${(row) => row.attribute} columns=${[
      ["Attribute", (row) => attributeName(row.attribute)],
      ["First", (row) => value(row.first)],
      ["Second", (row) => value(row.second)],
    ]} />`}<//>
    <p class="row">
      ${first && html`<a href=${fileUrl(first.study, first.series, first.instance)} download="first.dcm">Download first</a>`}
      <a href="${url}/file" download>Download second</a>
    </p>`;
}

function Resolve({ group }) {
  const { study_instance_uid: study, kind, patient_id, issuer, count } = group;
  const post = (verb, body) => change("POST", path`api/v1/studies/${study}/conflicts/${verb}`, { patient_id, issuer, ...body });
  const ways = {
    first: () => post("resolve", { kind, keep: "first" }),
    held: () => post("resolve", { kind, keep: "held" }),
    study: () => post("same-patient", { right: "study" }),
    other: () => post("same-patient", { right: "other" }),
    own: () => post("own-study"),
  };
  async function run({ way }) {
    await ways[way]();
    toast(`Resolved ${plural(count, "instance")}.`);
  }
  const option = (value, label, hint) => html`<${Check} type="radio" name="way" required ...${{ value, label, hint }} />`;
  const choices =
    kind === "uid"
      ? html`${option("first", "Keep the first", "Viewers go on getting what they get now.")}
          ${option("held", "Keep the second", "Right if they were sent as corrections.")}
          <p>The others are deleted for good. If both matter, download one and give it a new UID first.</p>`
      : html`${option("study", `The same person, who is ${ownerOf(group)}`, "Every file of the study gets this identity.")}
          ${option("other", `The same person, who is ${otherOf(group)}`, "Every file of the study gets this identity.")}
          ${option("own", "Another person: give them a study of their own", "It gets a new UID. This cannot be undone.")}
          ${kind === "patient" && option("first", `Delete the ${plural(count, "instance")}`, "This cannot be undone.")}`;
  return html`<${DialogButton} kind="small" text="Resolve" danger=${kind === "uid"} run=${run}
    title=${kind === "uid" ? "Which instances should stay?" : "Whose images are these?"}
    verb=${kind === "uid" ? `Delete the other${count > 1 ? "s" : ""}` : "Apply"}>
    <p>In the study of ${ownerOf(group)}, ${plural(count, ...KINDS[kind])}.</p>
    ${choices}
  <//>`;
}
