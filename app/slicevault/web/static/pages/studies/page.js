// Finding, sorting and selecting studies.
import { html, useLayoutEffect, useRef, useState } from "../../lib/ui.js";
import { withQuery } from "../../lib/api.js";
import { dateText, personName, studyPage } from "../../lib/dicom.js";
import { bytes, count, NONE, plural } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { go } from "../../lib/route.js";
import { Field, submitted } from "../../parts/forms.js";
import { Card, Page, When } from "../../parts/layout.js";
import { Thumbnail } from "../../parts/pictures.js";
import { Empty, Loaded } from "../../parts/states.js";
import { Pager, Table } from "../../parts/table.js";
import { Selection } from "./selection.js";

const PAGE_ROWS = 20;

const uidOf = (study) => study.study_instance_uid;

export function Studies({ query }) {
  const { page: given, sort = "date", order = "descending", ...keys } = query;
  const page = Math.max(1, Math.floor(Number(given)) || 1);
  const url = searchUrl(keys, sort, order, page);
  const found = useResource(url);
  const filtered = Object.keys(keys).length > 0;
  const turn = (to) => () => go("#/studies", { ...query, page: to });
  const nothing =
    filtered || page > 1
      ? html`<${Empty} title="No study matches">Part of an ID or a description is enough. A UID must be whole.<//>`
      : html`<${Empty} icon="study" title="No studies yet"><a href="#/">See how to send some</a><//>`;
  const form = useRef();
  useLayoutEffect(() => form.current.reset(), [withQuery("", keys)]); // The fields follow Back and Clear.

  function find(fields) {
    const next = { ...fields, sort: query.sort, order: query.order };
    if (withQuery("", next) === withQuery("", query)) found.reload();
    else go("#/studies", next);
  }

  const field = (name, label, more) => html`<${Field} name=${name} label=${label} initial=${keys[name]} ...${more} />`;
  return html`<${Page} title="Studies">
    <form class="search" role="search" onSubmit=${submitted(find)} ref=${form}>
      ${field("name", "Patient name")}${field("id", "Patient ID")}${field("accession", "Accession")}
      ${field("description", "Description")}${field("modality", "Modality")}
      ${field("from", "From", { type: "date" })}${field("to", "To", { type: "date" })}
      ${field("uid", "UID", { placeholder: "Of a study, series or instance" })}
      <div class="row">
        <button class="primary">Search</button>${filtered && html`<a class="button quiet" href="#/studies">Clear</a>`}
      </div>
    </form>
    <${Card}>
      <${Loaded} from=${found}>${(data) => html`
        ${data.items.length ? html`<${Results} key=${url} found=${data} ...${{ keys, sort, order }} />` : nothing}
        ${data.searched && html`<small>
          All studies were searched for the start of an ID or accession number, and for anything else only the latest
          ${" "}${count(data.searched)}. Add a name or a date to search them all.</small>`}
        <${Pager} page=${page} pages=${Math.ceil(data.listed / PAGE_ROWS)} previous=${page > 1 && turn(page - 1)}
          next=${page * PAGE_ROWS < data.listed && turn(page + 1)} />
      `}<//>
    <//>
  <//>`;
}

/** A selection belongs to one page of one search, so nothing that is out of sight can be deleted with it. */
function Results({ found, keys, sort, order }) {
  const [picked, setPicked] = useState([]);
  const selected = found.items.filter((study) => picked.includes(uidOf(study)));
  const all = selected.length === found.items.length;
  const pickAll = html`<input type="checkbox" aria-label="Select all on this page" checked=${all}
    onChange=${() => setPicked(all ? [] : found.items.map(uidOf))} />`;

  function pick(study) {
    const uid = uidOf(study);
    const toggle = () => setPicked((last) => (last.includes(uid) ? last.filter((each) => each !== uid) : [...last, uid]));
    return html`<input type="checkbox" checked=${picked.includes(uid)} onChange=${toggle}
      aria-label="Select ${personName(study.patient_name)} ${dateText(study.study_date)}" />`;
  }

  function sortable(name, text, cell, kind, first = "descending") {
    const next = name !== sort ? first : order === "ascending" ? "descending" : "ascending";
    const link = html`<a class="sort" href=${withQuery("#/studies", { ...keys, sort: name, order: next })}>${text}</a>`;
    return [link, cell, kind, name === sort ? order : undefined];
  }

  const patient = (study) => html`<a class="subject" href=${studyPage(uidOf(study))}>
    <${Thumbnail} uids=${[uidOf(study)]} modalities=${study.modalities.join("\\")} />
    <span><b>${personName(study.patient_name)}</b><small>${study.patient_id}</small></span>
  </a>`;
  const description = (study) => html`${study.study_description || (study.accession_number ? "" : NONE)}
    ${study.accession_number && html`<small>Accession ${study.accession_number}</small>`}`;
  const size = (study) => html`${bytes(study.original_bytes)}<small>${plural(study.instances, "instance")}</small>`;
  return html`
    <div class="selection">
      <span role="status">${selected.length ? `${count(selected.length)} selected` : totalText(found, sort)}</span>
      ${selected.length > 0 && html`<${Selection} studies=${selected} />`}
    </div>
    <${Table} label="Studies" rows=${found.items} keyOf=${uidOf} columns=${[
      [pickAll, pick, "pick"],
      sortable("name", "Patient", patient, undefined, "ascending"),
      sortable("date", "Date", (study) => dateText(study.study_date) || NONE, "whole"),
      ["Description", description],
      ["Modality", (study) => study.modalities.join(", ") || NONE, "wide"],
      ["Series", (study) => count(study.series), "number wide"],
      sortable("size", "Size", size, "number"),
      sortable("arrival", "Arrived", (study) => html`<${When} at=${study.arrived_at} />`, "number"),
    ]} />`;
}

function totalText({ total, listed }, sort) {
  if (total === null) return `More than ${count(listed)} studies match. Narrow the search to see the rest.`;
  const which = sort === "size" ? `${count(listed)} that came last` : `first ${count(listed)}`;
  return plural(total, "study", "studies") + (total > listed ? `. The ${which} are listed: search for others.` : "");
}

function searchUrl({ name, id, accession, description, modality, uid, from, to }, sort, order, page) {
  return withQuery("api/v1/studies", {
    ...{ name, patient_id: id, accession, description, modality, uid, first_day: from, last_day: to },
    ...{ sort, descending: String(order !== "ascending"), limit: PAGE_ROWS, offset: (page - 1) * PAGE_ROWS },
  });
}
