// The images that an SRC codec predicts a set's members from.
import { html, useState } from "../../lib/ui.js";
import { capital, plural } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { Card } from "../../parts/layout.js";
import { Plate } from "../../parts/pictures.js";
import { Loaded } from "../../parts/states.js";

export function References({ set }) {
  const [cluster, setCluster] = useState(0);
  const found = useResource(`api/v1/sets/${set.id}/references/${cluster}`, { fixed: true, keep: true });
  const clusters = found.data?.clusters ?? 0;
  const menu =
    clusters > 1 &&
    html`<select aria-label="Cluster" value=${cluster} onChange=${(event) => setCluster(event.target.value)}>
    ${Array.from({ length: clusters }, (_, at) => html`<option value=${at}>Cluster ${at + 1} of ${clusters}</option>`)}
  </select>`;
  const lead =
    "Similar frames form a cluster, and each is stored as its difference from what the cluster has in common.";
  return html`<${Card} title="Reference images" lead=${lead} actions=${menu}>
    <${Loaded} from=${found}>${({ images, frames }) => html`<div class="plates">
      ${Object.entries(images).map(
        ([name, png]) =>
          html`<${Plate} src="data:image/png;base64,${png}" title=${capital(name)}
            note="Of ${plural(frames, "frame")}" />`,
      )}
    </div>`}<//>
  <//>`;
}
