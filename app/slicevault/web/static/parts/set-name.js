// A set by its patient and series, from a list that was asked for with `named`.
import { html } from "../lib/ui.js";
import { personName } from "../lib/dicom.js";

export function SetName({ id, subject }) {
  if (!subject) return html`<a href="#/sets/${id}">Set ${id}</a>`;
  const series = subject.series_description || `${subject.modality} series ${subject.series_number ?? ""}`;
  return html`<a class="subject" href="#/sets/${id}">
    <span><b>${personName(subject.patient_name)}</b><small>${series} · Set ${id}</small></span>
  </a>`;
}
