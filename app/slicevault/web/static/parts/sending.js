// Sending studies or a series to another archive.
import { html, useState } from "../lib/ui.js";
import { ask, get } from "../lib/api.js";
import { resource } from "../lib/dicom.js";
import { plural } from "../lib/format.js";
import { Action, toast } from "./actions.js";
import { Dialog, Field } from "./forms.js";
import { Icon } from "./icons.js";

export const NO_DESTINATION = "Add a peer with a port, or a [[dicomweb]] table in the config file.";

/** Each of `subjects` is a study's UID, or that and a series', in a list. */
export function Send({ subjects, what, kind = "" }) {
  const [destinations, setDestinations] = useState();

  async function run({ peer }) {
    let instances = 0;
    for (const uids of subjects) instances += (await ask("POST", `api/v1/${resource(...uids)}/send`, { peer })).instances;
    toast(`Queued ${plural(instances, "instance")} for ${peer}. The Sending page shows how it goes.`);
  }

  const look = async () => setDestinations((await get("api/v1/destinations")).map(({ name }) => [name, name]));
  return html`<${Action} kind=${kind} run=${look}><${Icon} name="send" />Send ${what}<//>
    ${
      destinations &&
      html`<${Dialog} title="Send ${what}" verb="Send" run=${destinations.length > 0 && run}
      close=${() => setDestinations()}>
      ${
        destinations.length
          ? html`<${Field} label="To" name="peer" options=${destinations} />`
          : html`<p>There is nowhere to send to yet. ${NO_DESTINATION}</p>`
      }
    <//>`
    }`;
}
