// What a near-lossless rule would do to this set, before anybody writes one.
import { html } from "../../lib/ui.js";
import { change } from "../../lib/api.js";
import { bytes, figure, percent, plural, ratio } from "../../lib/format.js";
import { useMay } from "../../lib/session.js";
import { Copyable, useTask } from "../../parts/actions.js";
import { Field, submitted } from "../../parts/forms.js";
import { Card, Facts, Notice } from "../../parts/layout.js";
import { LoadedPlate } from "../../parts/pictures.js";
import { JobLine } from "../../parts/progress.js";
import { Loaded } from "../../parts/states.js";
import { useTrial } from "./comparison.js";
import { useCodecs } from "./repack.js";

export function NearLossless({ set }) {
  const url = `api/v1/sets/${set.id}/near-lossless-trial`;
  const [trial, admin] = [useTrial(url), useMay("admin")];
  const codecs = useCodecs()
    .filter((codec) => codec !== "auto")
    .map((codec) => [codec, codec]);
  const [start, busy] = useTask(({ codec, bound }) => change("POST", url, { codec, max_error: Number(bound) }));
  const lead = "See what a small error in each pixel would save, and what it would look like. Nothing stored changes.";
  return html`<${Card} title="Near-lossless trial" lead=${lead}>
    <${Loaded} from=${trial}>${(data) => html`
      ${
        admin &&
        codecs.length > 0 &&
        html`<form class="row fields" onSubmit=${submitted(start)}>
        <${Field} label="Largest error" name="bound" type="number" min="1" required initial=${data?.max_error ?? 2} />
        <${Field} label="Codec to try" name="codec" options=${codecs} initial=${data?.codec ?? set.codec} />
        <button aria-disabled=${busy}>Run trial</button>
      </form>`
      }
      ${data && (data.job.state === "done"
        ? html`<${Result} ...${{ set, url }} trial=${data} />`
        : html`<${JobLine} job=${data.job} />`)}
    `}<//>
  <//>`;
}

function Result({ set, url, trial }) {
  if (trial.lossless_reason) {
    return html`<${Notice} tone="warn" title="A near-lossless rule would leave this image alone">
      ${trial.lossless_reason}<//>`;
  }
  const { lossless_bytes: before, near_lossless_bytes: after, max_error: bound } = trial;
  const plate = (name, title, note) =>
    html`<${LoadedPlate} url="${url}/${name}?job=${trial.job.id}" ...${{ title, note }} />`;
  const size = (stored) => `${bytes(stored)}, ${ratio(trial.pixel_bytes, stored)}`;
  const rule = `[[rules]]\nmatch = { Modality = ${JSON.stringify(set.modality)} }\ncodec = "${trial.codec}"\nmax_error = ${bound}`;
  return html`
    <div class="plates">
      ${plate("original", "Original", size(before))}
      ${plate("result", `Within ±${bound}`, size(after))}
      ${plate("difference", "Difference", `Black is 0, white is ${bound}`)}
    </div>
    <${Facts} items=${[
      [
        "Saved beyond lossless",
        after < before ? `${bytes(before - after)} (${percent(1 - after / before)})` : "Nothing",
      ],
      ["Largest error found", String(trial.peak_error)],
      ["RMS error", figure(trial.rms_error)],
      ["Estimated from", plural(trial.sample_frames, "frame")],
    ]} />
    <details>
      <summary>Make this a rule</summary>
      <p>
        Add this to the config file and restart. Each matching image that is packed from then on is replaced for good by
        a new instance that is marked as lossy. Errors are in stored values, before any rescaling.
      </p>
      <${Copyable} label="the rule" text=${rule} />
    </details>`;
}
