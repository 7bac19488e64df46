// Instances that rejection notes have withdrawn.
import { html } from "../../lib/ui.js";
import { change, path, withQuery } from "../../lib/api.js";
import { personName } from "../../lib/dicom.js";
import { plural } from "../../lib/format.js";
import { toast } from "../../parts/actions.js";
import { Check, DialogButton } from "../../parts/forms.js";
import { Card } from "../../parts/layout.js";
import { PagedTable } from "../../parts/table.js";

const urlOf = (row) => path`api/v1/studies/${row.study_instance_uid}/rejected`;

export function Rejected() {
  const lead = "Rejection notes have withdrawn these from every search and retrieval. They are kept until you delete them.";
  const instance = (row) => html`${personName(row.patient_name)} (${row.patient_id || "no ID"})
    <small><code>${row.sop_instance_uid}</code></small>`;
  const download = (row) => html`<a href=${urlOf(row) + path`/${row.sop_instance_uid}`} download>Download</a>`;
  return html`<${Card} title="Rejected instances" lead=${lead}>
    <${PagedTable} label="Rejected instances" url="api/v1/rejected" size=${10} every=${10} columns=${[
      ["Instance", instance],
      ["Reason", (row) => row.reason],
      ["File", download, "whole"],
      ["Actions", (row) => html`<${Tools} row=${row} />`, "tools"],
    ]} />
  <//>`;
}

function Tools({ row }) {
  const scoped = (url, { all }) => withQuery(url, { instance: !all && row.sop_instance_uid });
  const scope = html`<${Check} name="all" label="And every other rejected instance of its study" />`;
  async function restore(fields) {
    await change("POST", scoped(`${urlOf(row)}/restore`, fields));
    toast("Restored.");
  }
  async function remove(fields) {
    toast(`Deleted ${plural((await change("DELETE", scoped(urlOf(row), fields))).instances, "instance")}.`);
  }
  return html`<${DialogButton} kind="small" text="Restore" title="Restore this instance?" verb="Show it again" run=${restore}>
      <p>${row.reason}. Every viewer and peer will find it again.</p>${scope}<//>
    <${DialogButton} kind="small risky" text="Delete" title="Delete this instance?" verb="Delete for good" danger run=${remove}>
      <p>It is erased from storage. This cannot be undone.</p>${scope}<//>`;
}
