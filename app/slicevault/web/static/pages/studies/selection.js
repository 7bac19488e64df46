// What can be done with several studies at once.
import { html, useState } from "../../lib/ui.js";
import { announceChange, ask } from "../../lib/api.js";
import { dateText, personName, resource } from "../../lib/dicom.js";
import { count, plural } from "../../lib/format.js";
import { useMay } from "../../lib/session.js";
import { Action, toast } from "../../parts/actions.js";
import { Dialog } from "../../parts/forms.js";
import { Icon } from "../../parts/icons.js";
import { Send } from "../../parts/sending.js";
import { Table } from "../../parts/table.js";

const urlOf = (study) => `api/v1/${resource(study.study_instance_uid)}`;
const studiesText = (number) => plural(number, "study", "studies");

export function Selection({ studies }) {
  const uids = studies.map((study) => study.study_instance_uid);
  const what = studiesText(studies.length);
  const zip = `api/v1/studies.zip?${new URLSearchParams(uids.map((uid) => ["study", uid]))}`;
  return html`<div class="row">
    <a class="button small" href=${zip} download><${Icon} name="download" />Download ${what}</a>
    ${useMay("write") && html`<${Send} kind="small" what=${what} subjects=${uids.map((uid) => [uid])} />`}
    ${useMay("admin") && html`<${Delete} studies=${studies} />`}
  </div>`;
}

/** It names every patient first, since a search by part of an ID finds several. */
function Delete({ studies }) {
  const [previews, setPreviews] = useState();

  async function look() {
    const found = [];
    for (const study of studies) found.push({ study, ...(await ask("DELETE", `${urlOf(study)}?dry_run=true`)) });
    setPreviews(found);
  }

  async function run() {
    let done = 0;
    try {
      for (const { study } of previews) {
        await ask("DELETE", urlOf(study));
        done += 1;
      }
      toast(`Deleted ${studiesText(done)}.`);
    } catch (error) {
      toast(`Deleted ${count(done)} of ${studiesText(previews.length)}, and then stopped. ${error.message}`, "bad");
    }
    announceChange();
  }

  const instances = previews?.reduce((sum, each) => sum + each.instances, 0);
  return html`<${Action} kind="risky small" run=${look}><${Icon} name="trash" />Delete ${studiesText(studies.length)}<//>
    ${
      previews &&
      html`<${Dialog} title="Delete ${studiesText(previews.length)}?" verb="Delete ${plural(instances, "instance")}"
      danger run=${run} close=${() => setPreviews()}>
      <${Table} label="Studies to delete" rows=${previews} keyOf=${({ study }) => urlOf(study)} columns=${[
        ["Patient", ({ study }) => html`<b>${personName(study.patient_name)}</b><small>${study.patient_id}</small>`],
        ["Study", ({ study }) => html`${dateText(study.study_date)}<small>${study.study_description}</small>`],
        ["Instances", (each) => count(each.instances), "number"],
      ]} />
      <p>They disappear at once for every viewer and peer, and are then erased from storage. This cannot be undone.</p>
    <//>`
    }`;
}
