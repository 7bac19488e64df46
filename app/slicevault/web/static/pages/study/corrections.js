// Correcting a study or its patient, and what has been corrected before.
import { html } from "../../lib/ui.js";
import { path } from "../../lib/api.js";
import { dateText } from "../../lib/dicom.js";
import { capital } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { changesText, Previewed } from "../../parts/changes.js";
import { Field } from "../../parts/forms.js";
import { Badge, Card, When } from "../../parts/layout.js";
import { Loaded } from "../../parts/states.js";
import { Table } from "../../parts/table.js";

const SEXES = [
  ["", "Not given"],
  ["F", "Female"],
  ["M", "Male"],
  ["O", "Other"],
];
const SAID = { restore: "Restored rejected instances", "own study": "Taken out of another patient's study" };

export function Corrections({ study }) {
  const [url, patientUrl] = [path`api/v1/studies/${study.study}`, path`api/v1/patients/${study.patientId}`];
  const history = useResource(`${url}/corrections`);
  const ofStudy = { AccessionNumber: study.accession, StudyDate: dateText(study.date), StudyDescription: study.description };
  const ofPatient = {
    PatientName: study.name,
    PatientID: study.patientId,
    IssuerOfPatientID: study.issuer,
    PatientBirthDate: dateText(study.born),
    PatientSex: study.sex,
  };
  const input = (values, name, label, more) => html`<${Field} name=${name} label=${label} initial=${values[name]} ...${more} />`;
  const target = html`<${Field} name="id" label="The other patient's ID" required
      hint="If the archive knows that patient, their name, birth date and sex are taken too." />
    <${Field} name="issuer" label="Its issuer" initial=${study.issuer} />`;
  const issuer = { issuer: study.issuer };
  const patientRequest = (fields) => ["PATCH", ...(study.patientId ? [patientUrl, issuer] : [url, {}]), edited(ofPatient, fields)];

  const actions = html`
    <${Previewed} text="Edit study" title="Edit this study" request=${(fields) => ["PATCH", url, {}, edited(ofStudy, fields)]}>
      ${input(ofStudy, "AccessionNumber", "Accession number")}
      ${input(ofStudy, "StudyDate", "Study date", { hint: "YYYY-MM-DD" })}
      ${input(ofStudy, "StudyDescription", "Description")}
    <//>
    <${Previewed} text="Edit patient" title="Edit this patient, in all their studies" request=${patientRequest}>
      ${input(ofPatient, "PatientName", "Name", { hint: "Family^Given^Middle" })}
      ${input(ofPatient, "PatientID", "Patient ID")} ${input(ofPatient, "IssuerOfPatientID", "Issuer of the ID")}
      ${input(ofPatient, "PatientBirthDate", "Birth date", { hint: "YYYY-MM-DD" })}
      ${input(ofPatient, "PatientSex", "Sex", { options: SEXES })}
    <//>
    <${Previewed} text="Move study" title="Move this study to another patient"
      request=${({ id, issuer }) => ["PATCH", url, {}, { PatientID: id, IssuerOfPatientID: issuer }]}>${target}<//>
    ${
      study.patientId &&
      html`<${Previewed} text="Merge patient" title="Merge this patient, with all their studies, into another"
        request=${(fields) => ["POST", `${patientUrl}/merge`, issuer, { into: fields.id, into_issuer: fields.issuer }]}>
        ${target}<//>`
    }`;
  return html`<${Card} title="Corrections" actions=${actions}>
    <${Loaded} from=${history}>${({ items }) => (items.length ? html`<${History} items=${items} />` : html`<p>None so far.</p>`)}<//>
  <//>`;
}

function edited(before, fields) {
  const changed = Object.entries(fields).filter(([keyword, value]) => value !== before[keyword]);
  if (!changed.length) throw new Error("That would change nothing.");
  return Object.fromEntries(changed);
}

function History({ items }) {
  const undo = (row) =>
    html`<${Previewed} text="Undo" label="Undo this ${row.action}" title="Undo, in every study that it reached"
      request=${() => ["POST", `api/v1/corrections/${row.id}/undo`, {}]} />`;
  return html`<${Table} label="Corrections" rows=${items} columns=${[
    ["When", (row) => html`<${When} at=${row.at} /><small>${row.actor}</small>`, "whole"],
    ["What", (row) => html`<b>${SAID[row.action] ?? capital(row.action)}</b><small>${changesText(row.changes)}</small>`],
    ["Actions", (row) => (row.is_undone ? html`<${Badge}>Undone<//>` : row.can_be_undone && undo(row)), "tools"],
  ]} />`;
}
