import { html, useState } from "../lib/ui.js";
import { ask, change } from "../lib/api.js";
import { capital, count } from "../lib/format.js";
import { useResource } from "../lib/resource.js";
import { Action } from "../parts/actions.js";
import { Check, DialogButton, Field } from "../parts/forms.js";
import { Badge, Card, FromConfig, Page } from "../parts/layout.js";
import { Empty, Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";
import { Addresses } from "./overview/welcome.js";

const SERVICES = {
  store: "Send images here (C-STORE)",
  find: "Search (C-FIND)",
  retrieve: "Fetch images (C-MOVE, C-GET)",
  commit: "Ask for storage commitment",
  correct: "Replace images by sending them again",
};

const COLUMNS = [
  [
    "Peer",
    ({ peer }) => html`<b>${peer.ae_title}</b>
    <small><code>${peer.host}${peer.port && `:${peer.port}`}</code>${peer.tls && " with TLS"}</small>`,
  ],
  ["May", ({ peer }) => capital(peer.allow.join(", ")) || "Only echo"],
  ["Echo", ({ peer }) => (peer.port ? html`<${Echo} peer=${peer} />` : html`<small>No port to call</small>`), "third"],
  ["Actions", (row) => (row.id ? html`<${Tools} ...${row} />` : html`<${FromConfig} />`), "tools"],
];

export function Peers() {
  const peers = useResource("api/v1/peers");
  const keyOf = ({ id, peer }) => JSON.stringify(id ? [peer.ae_title, peer.host] : peer); // An edit gives a new id.
  return html`<${Page} title="Peers" lead="The scanners, viewers and archives that may call this one."
    actions=${html`<${PeerDialog} kind="primary" text="Add a peer" title="Add a peer" verb="Add" />`}>
    <${Card}>
      <${Loaded} from=${peers}>${(rows) =>
        rows.length
          ? html`<${Table} label="Peers" rows=${rows} keyOf=${keyOf} columns=${COLUMNS} />`
          : html`<${Empty} icon="peers" title="No peers yet">
            Add one for each device that should send, search or fetch.<//>`}<//>
    <//>
    <${Addresses} title="This archive" />
  <//>`;
}

function Echo({ peer: { ae_title, host } }) {
  const [result, setResult] = useState();
  async function run() {
    setResult();
    setResult(await ask("POST", "api/v1/peers/echo", { ae_title, host }));
  }
  const answer = result?.error
    ? html`<span class="problem">${capital(result.error)}</span>`
    : result && html`<${Badge} tone="good">Answered in ${count(Math.ceil(1000 * result.seconds))} ms<//>`;
  return html`<div class="row">
    <${Action} kind="small" label="Test ${ae_title}" run=${run} doing="Calling…">Test<//>
    <span role="status">${answer}</span>
  </div>`;
}

function Tools({ id, peer }) {
  const edit = `Edit ${peer.ae_title}`;
  return html`<${PeerDialog} kind="small" text="Edit" label=${edit} title=${edit} verb="Save" peer=${peer} />${" "}
  <${DialogButton} kind="small risky" text="Remove" label="Remove ${peer.ae_title}"
    title="Remove ${peer.ae_title}?"
    verb="Remove" danger run=${() => change("DELETE", `api/v1/peers/${id}`)}>
    <p>The archive will treat it as an unknown caller. The images that it sent stay.</p>
  <//>`;
}

/** Adds a peer, or edits `peer`: the archive replaces the entry that has the same AE title and host. */
function PeerDialog({ peer, ...button }) {
  const { allow = ["store"], ...known } = peer ?? {};
  const run = ({ ae_title, host, port, tls, accept_lossy }, form) =>
    change("POST", "api/v1/peers", {
      ...known,
      ae_title,
      host,
      port: Number(port) || null,
      tls: Boolean(tls),
      accept_lossy: Boolean(accept_lossy),
      allow: form.getAll("allow"),
    });
  const service = ([name, text]) =>
    html`<${Check} name="allow" value=${name} label=${text} defaultChecked=${allow.includes(name)} />`;
  const fixed = Boolean(peer);
  return html`<${DialogButton} run=${run} ...${button}>
    <${Field} label="AE title" name="ae_title" maxlength="16" required initial=${known.ae_title} readOnly=${fixed} />
    <${Field} label="Host" name="host" required initial=${known.host} readOnly=${fixed}
      hint=${fixed ? "For another AE title or host, add a new peer." : "Its name or IP address."} />
    <${Field} label="Port" name="port" type="number" min="1" max="65535" initial=${known.port}
      hint="Optional. Where echoes, moved images and commitment results go." />
    <${Check} name="tls" label="Call it with TLS" defaultChecked=${known.tls} />
    <${Check} name="accept_lossy" label="Take lossy images if it offers them first" defaultChecked=${known.accept_lossy} />
    <fieldset><legend>It may</legend>${Object.entries(SERVICES).map(service)}</fieldset>
  <//>`;
}
