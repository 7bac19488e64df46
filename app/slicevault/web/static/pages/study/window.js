// Chooses the window: the image's own (null), a preset, or any [centre, width].
import { html } from "../../lib/ui.js";

const CT_PRESETS = {
  "Soft tissue": [40, 400],
  Lung: [-600, 1500],
  Bone: [400, 1800],
  Brain: [40, 80],
  Liver: [60, 160],
};

export function WindowControl({ modality, value, choose }) {
  const presets = { "As stored": null, ...(modality === "CT" && CT_PRESETS) };
  const chosen = Object.keys(presets).find((name) => String(presets[name]) === String(value)) ?? "Custom";

  function typed({ currentTarget: form }) {
    const [centre, width] = [form.centre.valueAsNumber, form.span.valueAsNumber];
    if (Number.isFinite(centre) && width > 0) choose([centre, width]);
  }

  function picked(event) {
    event.stopPropagation();
    const { form, value: name } = event.target;
    [form.centre.value, form.span.value] = presets[name] ?? ["", ""];
    choose(presets[name]);
  }

  return html`<form class="row" onChange=${typed} onSubmit=${(event) => event.preventDefault()}>
    <select aria-label="Window" value=${chosen} onChange=${picked}>
      ${Object.keys(presets).map((name) => html`<option>${name}</option>`)}
      <option disabled>Custom</option>
    </select>
    <input type="number" name="centre" step="any" aria-label="Window centre" placeholder="Centre" />
    <input type="number" name="span" step="any" min="0" aria-label="Window width" placeholder="Width" />
  </form>`;
}
