// Chooses the window: the image's own (null), a preset, or any [centre, width].
import { html, useLayoutEffect, useRef } from "../../lib/ui.js";

const CT_PRESETS = {
  "Soft tissue": [40, 400],
  Lung: [-600, 1500],
  Bone: [400, 1800],
  Brain: [40, 80],
  Liver: [60, 160],
};

const DOUBLING_PIXELS = 200;

/** Right widens it, and down raises its centre. Both go by its width, so that a drag feels alike on any image. */
export function dragged([centre, width], across, down) {
  const span = width * 2 ** (across / DOUBLING_PIXELS);
  const rounded = (number) => Number(span >= 50 ? number.toFixed(0) : number.toPrecision(4));
  return [rounded(centre + (width * down) / DOUBLING_PIXELS / 2), rounded(span)];
}

/** `shown` is the window in effect: `value`, or else the image's own. */
export function WindowControl({ modality, value, shown, choose }) {
  const fields = useRef();
  useLayoutEffect(() => {
    const { centre, span } = fields.current;
    [centre.value, span.value] = shown?.map((number) => Number(number.toPrecision(6))) ?? ["", ""];
  }, [String(shown)]);
  const presets = { "As stored": null, ...(modality === "CT" && CT_PRESETS) };
  const chosen = Object.keys(presets).find((name) => String(presets[name]) === String(value)) ?? "Custom";

  function typed({ currentTarget: form }) {
    const [centre, width] = [form.centre.valueAsNumber, form.span.valueAsNumber];
    if (Number.isFinite(centre) && width > 0) choose([centre, width]);
  }

  function picked(event) {
    event.stopPropagation();
    choose(presets[event.target.value]);
  }

  return html`<form class="row" ref=${fields} onChange=${typed} onSubmit=${(event) => event.preventDefault()}>
    <select aria-label="Window" value=${chosen} onChange=${picked}>
      ${Object.keys(presets).map((name) => html`<option>${name}</option>`)}
      <option disabled>Custom</option>
    </select>
    <label>Centre<input type="number" name="centre" step="any" aria-label="Window centre" /></label>
    <label>Width<input type="number" name="span" step="any" min="0" aria-label="Window width" /></label>
  </form>`;
}
