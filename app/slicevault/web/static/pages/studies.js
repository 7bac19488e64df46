// Finding studies, through QIDO-RS.
import { html, useLayoutEffect, useRef } from "../lib/ui.js";
import { withQuery } from "../lib/api.js";
import { dateText, modalitiesText, personName, search, studyPage } from "../lib/dicom.js";
import { count, NONE } from "../lib/format.js";
import { useResource } from "../lib/resource.js";
import { go } from "../lib/route.js";
import { Field, submitted } from "../parts/forms.js";
import { Card, Page } from "../parts/layout.js";
import { Thumbnail } from "../parts/pictures.js";
import { Empty, Loaded } from "../parts/states.js";
import { Pager, Table } from "../parts/table.js";

const PAGE_ROWS = 20;

const COLUMNS = [
  [
    "Patient",
    (study) => html`<a class="subject" href=${studyPage(study.study)}>
    <${Thumbnail} uids=${[study.study]} modalities=${study.modalities} />
    <span><b>${personName(study.name)}</b><small>${study.patientId}</small></span>
  </a>`,
  ],
  ["Date", (study) => dateText(study.date) || NONE, "whole"],
  ["Description", (study) => study.description || NONE],
  ["Accession", (study) => study.accession || NONE, "wide"],
  ["Modality", (study) => modalitiesText(study.modalities) || NONE],
  ["Series", (study) => count(Number(study.seriesCount)), "number wide"],
  ["Instances", (study) => count(Number(study.instanceCount)), "number"],
];

export function Studies({ query }) {
  const { page: given, ...keys } = query;
  const page = Math.max(1, Math.floor(Number(given)) || 1);
  const found = useResource(searchUrl(keys, page), { load: search });
  const filtered = Object.keys(keys).length > 0;
  const turn = (to) => () => go("#/studies", { ...keys, page: to });
  const nothing =
    filtered || page > 1
      ? html`<${Empty} title="No study matches">IDs match exactly. Use * for any characters, as in 123*.<//>`
      : html`<${Empty} icon="study" title="No studies yet"><a href="#/">See how to send some</a><//>`;
  const form = useRef();
  useLayoutEffect(() => form.current.reset(), [withQuery("", keys)]); // The fields follow Back and Clear.

  function find(fields) {
    if (withQuery("", fields) === withQuery("", query)) found.reload();
    else go("#/studies", fields);
  }

  const field = (name, label, more) => html`<${Field} name=${name} label=${label} initial=${keys[name]} ...${more} />`;
  return html`<${Page} title="Studies">
    <form class="search" role="search" onSubmit=${submitted(find)} ref=${form}>
      ${field("name", "Patient name")}${field("id", "Patient ID")}${field("accession", "Accession")}
      ${field("modality", "Modality")}${field("from", "From", { type: "date" })}${field("to", "To", { type: "date" })}
      <div class="row">
        <button class="primary">Search</button>${filtered && html`<a class="button quiet" href="#/studies">Clear</a>`}
      </div>
    </form>
    <${Card}>
      <${Loaded} from=${found}>${({ items, more }) => html`
        ${items.length ? html`<${Table} label="Studies" rows=${items} columns=${COLUMNS}
          keyOf=${(row) => row.study} />` : nothing}
        <${Pager} page=${page} previous=${page > 1 && turn(page - 1)} next=${more && turn(page + 1)} />
      `}<//>
    <//>
  <//>`;
}

function searchUrl({ name, id, accession, from = "", to = "", modality }, page) {
  return withQuery("dicom-web/studies", {
    PatientName: name,
    fuzzymatching: name && "true",
    PatientID: id,
    AccessionNumber: accession,
    StudyDate: (from || to) && [from, to].map((date) => date.replaceAll("-", "")).join("-"),
    ModalitiesInStudy: modality,
    limit: PAGE_ROWS,
    offset: (page - 1) * PAGE_ROWS,
  });
}
