// Packing a set now, or again with another codec.
import { html } from "../../lib/ui.js";
import { change } from "../../lib/api.js";
import { useResource } from "../../lib/resource.js";
import { toast } from "../../parts/actions.js";
import { DialogButton, Field } from "../../parts/forms.js";

const USES = {
  setnet: "the default",
  spiht3d: "gives previews from a few bytes",
  auto: "tries them all, and keeps the smallest",
};

export const useCodecs = () => useResource("api/v1/about", { fixed: true }).data?.codecs ?? [];

export async function repack(set, codec) {
  await change("POST", `api/v1/sets/${set.id}/pack`, { codec: codec || null });
  toast(`Set ${set.id} will be packed ${codec ? `with ${codec}` : "as the rules say"}.`);
}

export function Repack({ set }) {
  const verb = set.state === "packed" ? "Repack" : "Pack now";
  const codecs = useCodecs().map((codec) => [codec, codec in USES ? `${codec} (${USES[codec]})` : codec]);
  return html`<${DialogButton} text=${verb} title="Pack set ${set.id}" verb=${verb} run=${({ codec }) => repack(set, codec)}>
    <${Field} label="Codec" name="codec" options=${[["", "As the rules say"], ...codecs]} />
    <p>The images stay available throughout. What is stored now goes only after the new pack has given back every file.</p>
  <//>`;
}
