// What only a person can decide.
import { html } from "../../lib/ui.js";
import { change } from "../../lib/api.js";
import { studyPage } from "../../lib/dicom.js";
import { capital, count, plural } from "../../lib/format.js";
import { together, useResource } from "../../lib/resource.js";
import { useMay } from "../../lib/session.js";
import { Action } from "../../parts/actions.js";
import { Card, Notice, Page, When } from "../../parts/layout.js";
import { SetName } from "../../parts/set-name.js";
import { Empty, Loaded } from "../../parts/states.js";
import { PagedTable, Table } from "../../parts/table.js";
import { Conflicts } from "./conflicts.js";
import { Rejected } from "./rejected.js";

export function Attention({ stats: totals }) {
  const admin = useMay("admin");
  const live = (url) => useResource(url, { every: 5 });
  const refused = live(admin && "api/v1/refused-senders");
  const state = together(totals, live("api/v1/sets?damaged=true&named=true"), admin ? refused : { ...refused, data: [] });
  return html`<${Page} title="Needs attention">
    <${Loaded} from=${state}>${([stats, packs, senders]) => {
      const sections = [
        stats.damaged_instances > 0 && html`<${Damaged} key="damaged" />`,
        packs.items.length > 0 && html`<${Packs} key="packs" sets=${packs.items} />`,
        stats.conflicts + stats.mixed_studies > 0 &&
          (admin
            ? html`<${Conflicts} key="conflicts" />`
            : html`<${Notice} tone="warn" title=${plural(stats.conflicts + stats.mixed_studies, "conflict")}>
              An admin can resolve this.<//>`),
        admin && stats.rejected_instances > 0 && html`<${Rejected} key="rejected" />`,
        senders.length > 0 && html`<${Refused} key="refused" senders=${senders} />`,
      ].filter(Boolean);
      return sections.length
        ? sections
        : html`<${Card}>
        <${Empty} icon="good" title="Nothing needs attention">
          Damaged or rejected instances, conflicts and refused senders would show here.<//>
      <//>`;
    }}<//>
  <//>`;
}

function Damaged() {
  const lead =
    "These cannot be given back as they were received. Send or upload good copies, which take their place.";
  const instance = (row) => html`<a href=${studyPage(row.study_instance_uid, row.series_instance_uid)}>
    <code>${row.sop_instance_uid}</code>
  </a>`;
  return html`<${Card} title="Damaged instances" lead=${lead}>
    <${PagedTable} label="Damaged instances" url="api/v1/damaged" size=${10} every=${10} columns=${[
      ["Instance", instance],
      ["Cause", (row) => row.damage],
      ["Set", (row) => html`<${SetName} id=${row.set_id} />`, "whole"],
    ]} />
  <//>`;
}

function Packs({ sets }) {
  const lead =
    "Stored bytes have changed, so have the disk examined. A pack whose instances can all be read is rewritten.";
  return html`<${Card} title="Packs that failed a check" lead=${lead}>
    <${Table} label="Damaged packs" rows=${sets} columns=${[
      ["Set", (set) => html`<${SetName} id=${set.id} subject=${set.subject} />`],
      ["Finding", (set) => set.damage],
      ["Checked", (set) => html`<${When} at=${set.verified_at} />`, "number"],
    ]} />
  <//>`;
}

function Refused({ senders }) {
  const allow = ({ ae_title, address }) => html`<${Action} kind="small" label="Allow ${ae_title} to store"
    run=${() => change("POST", "api/v1/peers", { ae_title, host: address, allow: ["store"] })}
    done="${ae_title} may now store images. Have it send again.">Allow<//>`;
  const lead = "Allow lets a caller store images from that address, and nothing more. To grant other services, edit its entry under Peers.";
  // Allow replaces a peer's entry, and with it all else that the peer may do.
  const remedy = (row) => (row.services.length ? html`<a class="button small" href="#/peers">Peers</a>` : allow(row));
  return html`<${Card} title="Refused senders" lead=${lead}>
    <${Table} label="Refused senders" rows=${senders} keyOf=${(row) => `${row.ae_title} ${row.address}`} columns=${[
      ["AE title", (row) => html`<b>${row.ae_title}</b>`],
      ["Address", (row) => html`<code>${row.address}</code>`],
      ["Refused", (row) => capital(row.services.join(", ")) || "Everything"],
      ["Attempts", (row) => count(row.attempts), "number"],
      ["Last", (row) => html`<${When} at=${row.last_at} />`, "number"],
      ["Actions", remedy, "tools"],
    ]} />
  <//>`;
}
