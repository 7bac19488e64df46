import { html } from "../lib/ui.js";
import { plural } from "../lib/format.js";
import { useResource } from "../lib/resource.js";
import { Copyable } from "../parts/actions.js";
import { Badge, Card, FromConfig, Page } from "../parts/layout.js";
import { fidelity } from "../parts/progress.js";
import { Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";

const DEFAULT = { match: {}, codec: "setnet", options: {}, max_error: 0, isDefault: true };
const EXAMPLE = '[[rules]]\nmatch = { Modality = "MR" }\ncodec = "auto"';

const matchesAll = (rule) => !Object.keys(rule.match).length;

function applies(rule) {
  if (matchesAll(rule))
    return html`${rule.id > 1 ? "Everything else" : "Every image"} ${rule.isDefault && html`<${Badge}>Default<//>`}`;
  return Object.entries(rule.match).map(
    ([keyword, patterns]) =>
      html`<div>${keyword} is ${patterns.map((pattern, at) => html`${at > 0 && " or "}<code>${pattern}</code>`)}</div>`,
  );
}

const COLUMNS = [
  ["Order", (rule) => rule.id],
  ["Applies to", applies],
  [
    "Codec",
    (rule) => html`<b>${rule.codec}</b>
    ${Object.entries(rule.options).map(([name, value]) => html`<small>${name} = ${String(value)}</small>`)}
    ${rule.pool && html`<small>Small series share a pack</small>`}
    ${rule.recompress === false && html`<small>Compressed images stay as they came</small>`}`,
  ],
  [
    "Pixels",
    (rule) => html`<${Badge} tone=${rule.max_error ? "warn" : "good"}>${fidelity(rule.max_error)}<//>
    ${rule.after_days > 0 && html`<small>Lossless for the first ${plural(rule.after_days, "day")}</small>`}
    ${rule.lossy_if_compressed && html`<small>Also for images that arrive compressed</small>`}`,
  ],
];

export function Rules() {
  const rules = useResource("api/v1/rules");
  const rows = (given) =>
    (given.some(matchesAll) ? given : [...given, DEFAULT]).map((rule, at) => ({ ...rule, id: at + 1 }));
  return html`<${Page} title="Rules" lead="Which codec each image gets. The first rule that matches wins."
    actions=${html`<${FromConfig} />`}>
    <${Card}>
      <${Loaded} from=${rules}>${(all) => html`<${Table} label="Rules" rows=${rows(all)} columns=${COLUMNS} />`}<//>
    <//>
    <${Card} title="Changing the rules" lead="Edit the config file and restart. Sets that are packed already stay as they are until they are packed again.">
      <${Copyable} label="the example" text=${EXAMPLE} />
      <small>Before you give a rule a <code>max_error</code>, run the near-lossless trial on one of your <a href="#/sets">sets</a>.</small>
    <//>
  <//>`;
}
