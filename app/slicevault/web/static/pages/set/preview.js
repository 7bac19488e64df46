// A `spiht3d` frame from more and more of its bytes.
import { html, useState } from "../../lib/ui.js";
import { resource, uidsOf } from "../../lib/dicom.js";
import { bytes, figure } from "../../lib/format.js";
import { Card } from "../../parts/layout.js";
import { LoadedPlate, Plate, usePicture } from "../../parts/pictures.js";

const PERCENTS = [0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 35, 50, 75, 100];

export function Preview({ member, version }) {
  const [step, setStep] = useState(3);
  const url = (share) => `api/v1/${resource(...uidsOf(member))}/preview?fraction=${share / 100}&packed=${version}`;
  const { data, error } = usePicture(url(PERCENTS[step]), true);
  const [read, total] = ["Read", "Total"].map((name) => bytes(Number(data?.headers.get(`Preview-Bytes-${name}`))));
  const share = `${figure(PERCENTS[step])}%`;
  const lead =
    "Any start of a spiht3d stream gives a picture, which sharpens as more is read. Previews are not for diagnosis.";
  return html`<${Card} title="Progressive preview" lead=${lead}>
    <label class="slider">
      Bytes read
      <input type="range" min="0" max=${PERCENTS.length - 1} value=${step} aria-valuetext=${share}
        onInput=${(event) => setStep(Number(event.target.value))} />
      <span class="position" aria-hidden="true">${share}</span>
    </label>
    <div class="plates">
      <${Plate} src=${data?.src} error=${error} title="Preview"
        note=${data && `${read} of ${total}, for its group of frames`} />
      <${LoadedPlate} url=${url(100)} title="From every byte" />
    </div>
  <//>`;
}
