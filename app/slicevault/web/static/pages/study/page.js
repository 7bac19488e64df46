// One study: its series, a viewer, and how each series is stored.
import { html } from "../../lib/ui.js";
import { withQuery } from "../../lib/api.js";
import { dateText, personName, resource, search, studyPage } from "../../lib/dicom.js";
import { bytes, count, moment, plural, ratio } from "../../lib/format.js";
import { together, useResource } from "../../lib/resource.js";
import { useMay } from "../../lib/session.js";
import { Delete } from "../../parts/deletion.js";
import { Icon } from "../../parts/icons.js";
import { Card, Facts, Page } from "../../parts/layout.js";
import { Thumbnail } from "../../parts/pictures.js";
import { fidelity, SetState } from "../../parts/progress.js";
import { Send } from "../../parts/sending.js";
import { SetName } from "../../parts/set-name.js";
import { Empty, Loaded } from "../../parts/states.js";
import { PagedTable } from "../../parts/table.js";
import { Corrections } from "./corrections.js";
import { Viewer } from "./viewer.js";

const BACK = { href: "#/studies", title: "Studies" };

const setCell = (set) => html`<${SetName} id=${set.id} />
  ${set.saved_by_guides > 0 && html`<small>Shared with related series, which saves about ${bytes(set.saved_by_guides)}</small>`}`;

const SET_COLUMNS = [
  ["Set", setCell],
  ["State", (set) => html`<${SetState} set=${set} />`],
  ["Codec", (set) => set.codec && `${set.codec}, ${fidelity(set.max_error).toLowerCase()}`],
  ["Instances", (set) => count(set.instance_count), "number"],
  ["Received", (set) => bytes(set.original_bytes), "number"],
  ["Stored", (set) => bytes(set.stored_bytes), "number"],
  ["Ratio", (set) => ratio(set.original_bytes, set.codec ? set.stored_bytes : 0), "number"],
];

export function Study({ id, query }) {
  const [admin, writer] = [useMay("admin"), useMay("write")];
  const found = together(
    useResource(withQuery("dicom-web/studies", { StudyInstanceUID: id }), { load: search }),
    useResource(`dicom-web/${resource(id)}/series`, { load: search }),
  );
  const viewer = useResource("api/v1/about", { fixed: true }).data?.viewer_url;
  const arrived = useResource(withQuery("api/v1/studies", { uid: id })).data?.items.find(
    (each) => each.study_instance_uid === id,
  );
  const stores = useResource(admin && withQuery("api/v1/audit", { subject: id, action: "store", limit: 100 })).data;
  const senders = new Set(stores?.items.map(({ actor, address }) => (address ? `${actor} at ${address}` : actor)));
  const [[study] = [], all = []] = found.data?.map(({ items }) => items) ?? [];
  if (!study || !all.length) {
    const gone = () => html`<${Empty} title="The archive has no such study">It may have been deleted.<//>`;
    return html`<${Page} title="Study" back=${BACK}><${Loaded} from=${found}>${gone}<//><//>`;
  }
  const series = all.find((each) => each.series === query.series) ?? all[0];
  const actions = html`
    ${viewer && html`<a class="button" href=${viewer.replaceAll("{study}", encodeURIComponent(id))}
      target="_blank" rel="noreferrer">Open in viewer</a>`}
    <a class="button" href="api/v1/${resource(id)}/zip" download><${Icon} name="download" />Download ZIP</a>
    ${writer && html`<${Send} what="study" subjects=${[[id]]} />`}
    ${admin && html`<${Delete} study=${study} />`}`;
  const seriesActions = html`
    ${writer && html`<${Send} kind="small" what="series" subjects=${[[id, series.series]]} />`}
    ${admin && html`<${Delete} kind="small" study=${study} series=${series} />`}`;
  const choice = (each) => html`<li key=${each.series}>
    <a class="subject" href=${studyPage(id, each.series)} aria-current=${each === series}>
      <${Thumbnail} uids=${[id, each.series]} modalities=${each.modality} />
      <span>
        <b>${each.seriesDescription || `Series ${each.seriesNumber}`}</b>
        <small>${each.modality} · ${plural(Number(each.seriesInstances), "instance")}</small>
      </span>
    </a>
  </li>`;

  return html`<${Page} title=${personName(study.name)} back=${BACK} actions=${actions}>
    <${Facts} items=${[
      ["Patient ID", study.issuer ? `${study.patientId} (${study.issuer})` : study.patientId],
      ["Born", dateText(study.born)],
      ["Sex", study.sex],
      ["Study date", dateText(study.date)],
      ["Accession", study.accession],
      ["Description", study.description],
      ["Arrived", arrived && moment(arrived.arrived_at)],
      admin && ["Sent by", [...senders].join(", ")],
      ["Study Instance UID", html`<code>${id}</code>`],
    ]} />
    <div class="reading">
      <nav aria-label="Series"><ul>${all.map(choice)}</ul></nav>
      <${Viewer} key=${series.series} study=${id} series=${series} />
    </div>
    <${Card} title="How this series is stored" actions=${seriesActions}>
      <${PagedTable} label="Sets" url="api/v1/sets" filter=${{ series: series.series }} columns=${SET_COLUMNS}
        every=${({ items }) => (items.every((set) => set.state === "packed") ? 15 : 1)} />
    <//>
    ${admin && html`<${Corrections} study=${study} />`}
  <//>`;
}
