// A set by its patient and series, from a list that was asked for with `named`.
import { html } from "../lib/ui.js";
import { personName } from "../lib/dicom.js";

export const seriesName = ({ series_description: description, modality, series_number: number }) =>
  description || `${modality} series ${number ?? ""}`.trim();

export function SetName({ id, subject }) {
  if (!subject) return html`<a href="#/sets/${id}">Set ${id}</a>`;
  return html`<a class="subject" href="#/sets/${id}">
    <span>
      <b>${personName(subject.patient_name)}</b>
      <small>${seriesName(subject)} · <span class="whole">Set ${id}</span></small>
    </span>
  </a>`;
}
