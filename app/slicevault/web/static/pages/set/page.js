// One set: how it is packed, what else could be done with it, and what is in it.
import { html } from "../../lib/ui.js";
import { personName, studyPage } from "../../lib/dicom.js";
import { bytes, count, NONE, plural, ratio } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { useMay } from "../../lib/session.js";
import { Card, Figures, Notice, Page, When } from "../../parts/layout.js";
import { fidelity, isUnderWay, JobLine, layoutText, SetState } from "../../parts/progress.js";
import { seriesName } from "../../parts/set-name.js";
import { Loaded } from "../../parts/states.js";
import { PagedTable } from "../../parts/table.js";
import { AutoTrial, Comparison } from "./comparison.js";
import { NearLossless } from "./near-lossless.js";
import { Preview } from "./preview.js";
import { References } from "./references.js";
import { Repack } from "./repack.js";

const BACK = { href: "#/sets", title: "Sets" };
const TRIALS = ["compare", "near-lossless-trial"];

export function SetPage({ id }) {
  const admin = useMay("admin");
  const url = `api/v1/sets/${encodeURIComponent(id)}`;
  const found = useResource(`${url}?named=true`, { every: 2 });
  const set = found.data;
  const jobs = useResource(set && `api/v1/jobs?set_id=${set.id}&limit=20`, {
    every: ({ items }) => (items.some(isUnderWay) ? 1 : 5),
  });
  const members = useResource(set && `${url}/instances?limit=200`);
  const inOrder = [...(members.data?.items ?? [])].sort((one, other) => one.member - other.member);
  const middle = inOrder[inOrder.length >> 1];
  const title = set?.subject && `${personName(set.subject.patient_name)} / ${seriesName(set.subject)}`;
  const images = middle && studyPage(middle.study_instance_uid, middle.series_instance_uid);
  const lead =
    set &&
    html`<${SetState} set=${set} /> Set ${id} · ${set.modality} · ${layoutText(set.layout)}
    ${images && html` · <a href=${images}>View the images</a>`}`;
  const pending = jobs.data?.items.filter((job) => job.state !== "done" && !TRIALS.includes(job.kind)) ?? [];

  return html`<${Page} title=${title ?? `Set ${id}`} back=${BACK} lead=${lead}
    actions=${admin && set && html`<${Repack} set=${set} />`}>
    <${Loaded} from=${found}>${() => html`
      ${set.damage && html`<${Notice} tone="bad" title="The last check found damage">${set.damage}<//>`}
      ${pending.length > 0 && html`<${Card}>${pending.map((job) => html`<${JobLine} key=${job.id} job=${job} />`)}<//>`}
      <${Summary} set=${set} />
      ${set.saved_by_guides > 0 && html`<${Notice} tone="good" title="This set holds related series">
        They show the same anatomy, so one is compressed with the help of another. That saves about ${bytes(set.saved_by_guides)}.<//>`}
      ${set.trials && html`<${AutoTrial} set=${set} />`}
      ${set.codec?.startsWith("src-") && html`<${References} key=${set.packed_at} set=${set} />`}
      ${set.codec === "spiht3d" && middle && html`<${Preview} member=${middle} version=${set.packed_at} />`}
      ${set.state === "packed" && set.layout !== "bytes" && !["zstd", "jpeg-xl"].includes(set.codec) &&
        html`<${Comparison} set=${set} /><${NearLossless} set=${set} />`}
      <${Members} set=${set} />
    `}<//>
  <//>`;
}

function Summary({ set }) {
  const packed = set.state === "packed";
  const checked = set.verified_at ? html`Checked <${When} at=${set.verified_at} />` : "A check is due";
  const verdict = set.damage ? "Damaged" : set.verified_at ? "Intact" : "In doubt";
  return html`<${Figures} items=${[
    [
      "Ratio",
      ratio(set.original_bytes, packed ? set.stored_bytes : 0),
      `${bytes(set.original_bytes)} stored in ${bytes(set.stored_bytes)}`,
    ],
    ["Codec", set.codec ?? NONE, packed ? fidelity(set.max_error) : "Kept as received until it is packed"],
    ["Instances", count(set.instance_count), html`The last came <${When} at=${set.last_arrival} />`],
    ["Verification", packed ? verdict : NONE, packed ? checked : "Packing checks every file"],
  ]} />`;
}

function Members({ set }) {
  const note = (member) => {
    if (member.damage || member.fault) return html`<p class="problem">${member.damage ?? member.fault}</p>`;
    const reasons = [
      member.kept_reason && `Not recompressed. ${member.kept_reason}`,
      member.lossless_reason && `Kept lossless. ${member.lossless_reason}`,
    ].filter(Boolean);
    if (reasons.length) return reasons.map((reason) => html`<div>${reason}</div>`);
    return member.source_uid ? html`Replaces <code>${member.source_uid}</code>` : NONE;
  };
  const link = (member) => html`<a href=${studyPage(member.study_instance_uid, member.series_instance_uid)}>
    <code>${member.sop_instance_uid}</code>
  </a>`;
  return html`<${Card} title="Instances" lead="${plural(set.instance_count, "instance")}, the latest to arrive first.">
    <${PagedTable} key=${set.packed_at} label="Instances" url="api/v1/sets/${set.id}/instances" size=${10} columns=${[
      ["Number", (member) => member.instance_number ?? NONE],
      ["SOP Instance UID", link],
      set.codec?.startsWith("src-") && ["Cluster", (member) => (member.cluster === null ? NONE : member.cluster + 1)],
      ["Notes", note],
      ["Size", (member) => bytes(member.size), "number"],
    ]} />
  <//>`;
}
