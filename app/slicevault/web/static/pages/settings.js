import { html } from "../lib/ui.js";
import { together, useResource } from "../lib/resource.js";
import { Badge, Card, Page } from "../parts/layout.js";
import { Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";

function value(setting) {
  const text = [setting.value ?? []].flat().join(", ");
  if (setting.is_secret && !setting.is_default) return html`<small>Set, and hidden</small>`;
  return text ? html`<code>${text}</code>` : html`<small>Not set</small>`;
}

const COLUMNS = [
  ["Setting", (setting) => html`<code>${setting.name}</code>`, "whole third"],
  ["Value", value],
  ["Source", (setting) => (setting.is_default ? html`<small>Default</small>` : html`<${Badge}>Set<//>`), "number"],
];

export function Settings() {
  const state = together(useResource("api/v1/settings"), useResource("api/v1/about"));
  const lead = "Read-only. To change one, set it by a flag, a SLICEVAULT_ variable or the config file, and restart.";
  return html`<${Page} title="Settings" lead=${lead}>
    <${Loaded} from=${state}>${([settings, about]) => html`<${Card} title="slicevault ${about.version}">
      <${Table} label="Settings" rows=${settings} keyOf=${(setting) => setting.name} columns=${COLUMNS} />
    <//>`}<//>
  <//>`;
}
