// Deleting a study or a series, after saying exactly what would go.
import { html, useState } from "../lib/ui.js";
import { announceChange, ask } from "../lib/api.js";
import { dateText, personName, resource } from "../lib/dicom.js";
import { bytes, count, plural } from "../lib/format.js";
import { go } from "../lib/route.js";
import { Action, toast } from "./actions.js";
import { Dialog } from "./forms.js";
import { Icon } from "./icons.js";
import { Facts } from "./layout.js";

export function Delete({ study, series, kind = "" }) {
  const [preview, setPreview] = useState();
  const what = series ? "series" : "study";
  const url = `api/v1/${series ? resource(study.study, series.series) : resource(study.study)}`;

  async function run() {
    const gone = await ask("DELETE", url);
    toast(`Deleted ${plural(gone.instances, "instance")}.`);
    if (series && study.seriesCount > 1) announceChange();
    else go("#/studies");
  }

  const look = async () => setPreview(await ask("DELETE", `${url}?dry_run=true`));
  return html`<${Action} kind="risky ${kind}" run=${look}><${Icon} name="trash" />Delete ${what}<//>
    ${
      preview &&
      html`<${Dialog} title="Delete this ${what}?" verb="Delete ${plural(preview.instances, "instance")}"
      danger run=${run} close=${() => setPreview()}>
      <${Facts} items=${[
        ["Patient", personName(study.name)],
        ["Patient ID", study.patientId],
        ["Study", [study.description, dateText(study.date)].filter(Boolean).join(", ")],
        ["Accession number", study.accession],
        [
          "Series",
          series ? `${series.seriesNumber} ${series.seriesDescription || series.modality}` : String(preview.series),
        ],
        ["Instances", `${count(preview.instances)}, ${bytes(preview.bytes)} as received`],
      ]} />
      <p>They disappear at once for every viewer and peer, and are then erased from storage. This cannot be undone.</p>
    <//>`
    }`;
}
