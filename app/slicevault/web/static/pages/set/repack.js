// Packing a set now, or again with another codec.
import { html } from "../../lib/ui.js";
import { change } from "../../lib/api.js";
import { useResource } from "../../lib/resource.js";
import { toast } from "../../parts/actions.js";
import { DialogButton, Field } from "../../parts/forms.js";
import { Notice } from "../../parts/layout.js";
import { Loaded } from "../../parts/states.js";

const USES = {
  setnet: "the default",
  spiht3d: "gives previews from a few bytes",
  auto: "tries them all, and keeps the smallest",
};

export const useCodecs = () => useResource("api/v1/about", { fixed: true }).data?.codecs ?? [];

async function repack(set, codec) {
  await change("POST", `api/v1/sets/${set.id}/pack`, { codec: codec || null });
  toast(`Set ${set.id} will be packed ${codec ? `with ${codec}` : "as the rules say"}.`);
}

export function Repack({ set }) {
  const verb = set.state === "packed" ? "Repack" : "Pack now";
  const codecs = useCodecs().map((codec) => [codec, codec in USES ? `${codec} (${USES[codec]})` : codec]);
  return html`<${DialogButton} text=${verb} title="Pack set ${set.id}" verb=${verb}
    run=${({ codec }) => repack(set, codec)}>
    <${Field} label="Codec" name="codec" options=${[["", "As the rules say"], ...codecs]} />
    <${Consequences} />
  <//>`;
}

export function RepackWith({ set, codec }) {
  return html`<${DialogButton} kind="small" text="Use" label="Repack with ${codec}"
    title="Repack set ${set.id} with ${codec}?"
    verb="Repack" run=${() => repack(set, codec)}>
    <${Consequences} />
  <//>`;
}

/** A chosen codec overrides the rules' codecs, but not their error bounds. */
function Consequences() {
  const rules = useResource("api/v1/rules", { fixed: true });
  return html`
    <p>The images stay available. What is stored now goes only after the new pack has been read back and checked.</p>
    <${Loaded} from=${rules}>${(all) =>
      all.some((rule) => rule.max_error) &&
      html`
      <${Notice} tone="warn" title="A near-lossless rule is in effect">
        Whichever codec you choose, any image here that such a <a href="#/rules">rule</a> applies to will be replaced for
        good by a lossy one.
      <//>`}<//>`;
}
