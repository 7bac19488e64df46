import { html } from "../lib/ui.js";
import { change } from "../lib/api.js";
import { bytes, count, NONE, plural, ratio } from "../lib/format.js";
import { go } from "../lib/route.js";
import { useMay } from "../lib/session.js";
import { Action, toast } from "../parts/actions.js";
import { Switch } from "../parts/forms.js";
import { Card, Page, When } from "../parts/layout.js";
import { layoutText, SetState } from "../parts/progress.js";
import { SetName } from "../parts/set-name.js";
import { Empty } from "../parts/states.js";
import { PagedTable } from "../parts/table.js";
import { OlderSets } from "./older-sets.js";

const STATES = [
  ["", "All"],
  ["open", "Receiving"],
  ["closed", "Packing"],
  ["packed", "Packed"],
];

const COLUMNS = [
  ["Set", (set) => html`<${SetName} id=${set.id} subject=${set.subject} />`],
  ["Images", (set) => html`${set.modality} <small>${layoutText(set.layout)}</small>`],
  ["Last arrival", (set) => html`<${When} at=${set.last_arrival} />`, "wide"],
  ["State", (set) => html`<${SetState} set=${set} />`],
  ["Codec", (set) => `${set.codec ?? NONE}${set.max_error ? ` ±${set.max_error}` : ""}`, "whole"],
  ["Instances", (set) => count(set.instance_count), "number"],
  ["Received", (set) => bytes(set.original_bytes), "number wide"],
  ["Stored", (set) => bytes(set.stored_bytes), "number wide"],
  ["Ratio", (set) => ratio(set.original_bytes, set.codec ? set.stored_bytes : 0), "number"],
];

export function Sets({ query: { state = "" } }) {
  async function packNow() {
    const { sets } = await change("POST", "api/v1/sets/pack");
    toast(sets.length ? `Packing ${plural(sets.length, "set")}.` : "No set is still receiving.");
  }
  const actions = html`
    <${Switch} label="State" options=${STATES} value=${state} choose=${(to) => go("#/sets", { state: to })} />
    ${useMay("admin") && html`<${Action} run=${packNow}>Pack now<//>`}`;
  const empty = html`<${Empty} icon="sets" title=${state ? "No set is in this state" : "No sets yet"}>
    A set opens when the first image of a series arrives, and is packed when no more have come for a while.
  <//>`;
  return html`<${Page} title="Sets" lead="Similar images that are compressed together." actions=${actions}>
    <${OlderSets} />
    <${Card}><${PagedTable} label="Sets" url="api/v1/sets" filter=${{ state, named: true }} every=${3} columns=${COLUMNS}
      empty=${empty} /><//>
  <//>`;
}
