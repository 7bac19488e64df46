import { html, useState } from "../lib/ui.js";
import { change } from "../lib/api.js";
import { capital } from "../lib/format.js";
import { Copyable } from "../parts/actions.js";
import { Check, Dialog, DialogButton, Field } from "../parts/forms.js";
import { Badge, Card, Page, When } from "../parts/layout.js";
import { Empty } from "../parts/states.js";
import { PagedTable } from "../parts/table.js";

const ROLES = {
  read: "Search, view and download.",
  write: "Also store images.",
  admin: "Also delete, repack, and manage peers and tokens.",
};

const COLUMNS = [
  ["Name", (token) => html`<b>${token.name}</b>`],
  ["Role", (token) => html`<${Badge} tone=${token.role === "admin" ? "warn" : ""}>${capital(token.role)}<//>`],
  ["Created", (token) => html`<${When} at=${token.created_at} />`],
  ["Actions", (token) => html`<${Revoke} token=${token} />`, "tools"],
];

export function Tokens() {
  const [made, setMade] = useState();
  const create = async (fields) => setMade(await change("POST", "api/v1/tokens", fields));
  const role = ([name, hint]) =>
    html`<${Check} type="radio" name="role" value=${name} label=${capital(name)} hint=${hint}
      defaultChecked=${name === "read"} />`;
  const add = html`<${DialogButton} kind="primary" text="New token" title="New token" verb="Create" run=${create}>
    <${Field} label="Name" name="name" maxlength="64" required hint="Who or what will use it. The audit log shows this." />
    <fieldset><legend>Role</legend>${Object.entries(ROLES).map(role)}</fieldset>
  <//>`;
  const empty = html`<${Empty} icon="key" title="Only the admin's token exists">
    Give each person and program a token of its own, so that the audit log tells them apart.
  <//>`;
  const lead = "For people, viewers and scripts. The admin's own token is a setting, and is not listed.";
  return html`<${Page} title="Tokens" lead=${lead} actions=${add}>
    <${Card}><${PagedTable} label="Tokens" url="api/v1/tokens" columns=${COLUMNS} empty=${empty} /><//>
    ${
      made &&
      html`<${Dialog} title="The token for ${made.name}" close=${() => setMade()}>
      <p>Copy it now. The archive keeps only its hash, and cannot show it again.</p>
      <${Copyable} label="the token" text=${made.token} />
    <//>`
    }
  <//>`;
}

function Revoke({ token }) {
  return html`<${DialogButton} kind="small risky" text="Revoke" label="Revoke ${token.name}"
    title="Revoke ${token.name}?"
    verb="Revoke" danger run=${() => change("DELETE", `api/v1/tokens/${token.id}`)}>
    <p>Whatever uses this token is shut out at once, and its browser sessions end.</p>
  <//>`;
}
