// Answers, in this order: is everything safe, how much is saved, and how is it running?
import { html } from "../../lib/ui.js";
import { bytes, count, duration, NONE, percent, plural, ratio } from "../../lib/format.js";
import { together, useResource } from "../../lib/resource.js";
import { Badge, Card, Figures, Page, When } from "../../parts/layout.js";
import { Loaded } from "../../parts/states.js";
import { History } from "./history.js";
import { Notices } from "./notices.js";
import { Shares } from "./shares.js";
import { Welcome } from "./welcome.js";

const ROLES = { api: "Web and DICOMweb", listener: "DICOM listener", worker: "Workers" };

const codecName = ({ codec }) => (codec === "stored" ? "Not compressed" : (codec ?? "Not packed yet"));

export function Overview({ stats: totals }) {
  const live = (name) => useResource(`api/v1/${name}`, { every: 5 });
  const state = together(totals, live("health"), live("usage"));
  return html`<${Page} title="Overview">
    <${Loaded} from=${state}>${([stats, health, usage]) => {
      const notices = html`<${Notices} stats=${stats} />`;
      if (!stats.instances) return html`${notices}<${Welcome} />`;
      return html`
        ${notices}
        <${Savings} stats=${stats} usage=${usage} />
        <div class="columns major">
          <${History} stats=${stats} /><${Health} ...${{ stats, health, usage }} />
        </div>
        <div class="columns">
          <${Shares} title="By modality" shares=${usage.shares} nameOf=${(share) => share.modality || "None given"} />
          <${Shares} title="By codec" shares=${usage.shares} nameOf=${codecName} />
        </div>
        ${usage.other_stored_bytes > 0 && html`<small>
          Storage holds another ${bytes(usage.other_stored_bytes)}, which the figures at the top include: conflicts,
          records of deletions and corrections, and files that are about to be removed.</small>`}`;
    }}<//>
  <//>`;
}

function Savings({ stats, usage }) {
  const saved = Math.max(0, stats.original_bytes - stats.stored_bytes);
  const waiting = stats.pending_instances ? ", before packing ends" : "";
  const { last_hour: hour, last_day: day } = usage;
  return html`<${Figures} items=${[
    [
      "Space saved",
      bytes(saved),
      `${percent(saved / stats.original_bytes || 0)} of ${bytes(stats.original_bytes)} received`,
    ],
    [
      "Compression",
      ratio(stats.original_bytes, stats.stored_bytes),
      `${bytes(stats.original_bytes)} stored in ${bytes(stats.stored_bytes)}${waiting}`,
    ],
    ["Instances in the last hour", count(hour.instances), `${count(day.instances)} (${bytes(day.bytes)}) in 24 hours`],
    ["Disk full in", ...forecast(usage.disk)],
  ]} />`;
}

function forecast({ holds_objects: local, days_until_full: days, growth_bytes_per_day: growth }) {
  if (!local) return [NONE, "Images are in S3"];
  if (growth === null) return [NONE, "Known after a day of use"];
  if (days === null) return [NONE, "The archive is not growing"];
  return [
    days > 3650 ? "10+ years" : days < 1 ? "Under a day" : duration(days * 86400),
    `Growing by ${bytes(growth)} a day`,
  ];
}

function Health({ stats, health, usage: { disk, checks } }) {
  const line = (name, value) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`;
  const badge = (well, yes, no) => html`<${Badge} tone=${well ? "good" : "bad"}>${well ? yes : no}<//>`;
  const backlog = html`<a href="#/jobs">${plural(stats.pending_instances, "instance")}</a>`;
  const mirrored = stats.mirror_backlog
    ? `${plural(stats.mirror_backlog, "object")} (${bytes(stats.mirror_backlog_bytes)}) behind`
    : badge(true, "Up to date");
  return html`<${Card} title="Health">
    <dl class="lines">
      ${Object.entries(health.roles).map(([role, up]) => line(ROLES[role] ?? role, badge(up, "Running", "Not seen")))}
      ${line("Waiting to be packed", stats.pending_instances ? backlog : "Nothing")}
      ${health.mirror && line("Mirror", health.mirror.problem ? badge(false, "", "Down") : mirrored)}
      ${stats.mended_objects > 0 && line("Damage repaired", plural(stats.mended_objects, "object"))}
      ${stats.versions_kept > 0 && line("Removed, but kept by the bucket", plural(stats.versions_kept, "object"))}
      ${line("Latest integrity check", html`<${When} at=${checks.last_at} />`)}
      ${line("Oldest integrity check", checks.last_at ? `${duration(health.oldest_check_seconds)} ago` : NONE)}
      ${line("Free disk", `${bytes(disk.free_bytes)} of ${bytes(disk.total_bytes)}`)}
    </dl>
    <progress class="gauge" aria-label="Free disk" value=${disk.free_bytes / disk.total_bytes || 0} />
  <//>`;
}
