import { html, useEffect, useRef, useState } from "../lib/ui.js";
import { studyPage } from "../lib/dicom.js";
import { bytes, count, plural } from "../lib/format.js";
import { cancelUploads, droppedFiles, upload, uploadState, watchUploads } from "../lib/uploader.js";
import { toast } from "../parts/actions.js";
import { Icon } from "../parts/icons.js";
import { Badge, Card, Page } from "../parts/layout.js";
import { Pager, Table } from "../parts/table.js";

const PAGE_ROWS = 25;
// In the order that results are listed: what needs a look comes first.
const OUTCOMES = {
  unavailable: ["Not stored", "bad"],
  refused: ["Refused", "bad"],
  conflict: ["In conflict", "warn"],
  cancelled: ["Cancelled", "warn"],
  skipped: ["Skipped", ""],
  stored: ["Stored", "good"],
  duplicate: ["Already here", ""],
};

const COLUMNS = [
  ["File", (file) => html`<code>${file.name}</code>`, "third"],
  ["Result", ({ outcome }) => html`<${Badge} tone=${OUTCOMES[outcome][1]}>${OUTCOMES[outcome][0]}<//>`],
  ["Detail", (file) => file.detail],
  [
    "Actions",
    ({ study_instance_uid: study, series_instance_uid: series, outcome }) =>
      study &&
      (outcome === "conflict"
        ? html`<a href="#/attention">Resolve</a>`
        : html`<a href=${studyPage(study, series)}>View</a>`),
    "tools",
  ],
];

export function Upload() {
  const [state, setState] = useState(uploadState);
  useEffect(() => watchUploads(() => setState(uploadState())), []);
  return html`<${Page} title="Upload" lead="Each file is kept exactly as it is. What is not DICOM is skipped.">
    <${DropZone} />
    ${state.files > 0 && html`<${Results} ...${state} />`}
  <//>`;
}

function DropZone() {
  const [over, setOver] = useState(false);
  const [files, folder] = [useRef(), useRef()];

  // The whole window takes a drop: one that missed would make the browser leave the page to show the file.
  useEffect(() => {
    const stop = new AbortController();
    const on = (name, handle) => addEventListener(name, handle, { signal: stop.signal });
    on("dragover", (event) => {
      event.preventDefault();
      setOver(true);
    });
    on("dragleave", (event) => event.relatedTarget || setOver(false));
    on("drop", (event) => {
      event.preventDefault();
      setOver(false);
      droppedFiles(event.dataTransfer).then(upload, (error) =>
        toast(`A folder could not be read: ${error.message}`, "bad"),
      );
    });
    return () => stop.abort();
  }, []);

  function chosen({ target }) {
    upload([...target.files].map((file) => ({ name: file.webkitRelativePath || file.name, file })));
    target.value = "";
  }

  return html`<div class="drop ${over ? "over" : ""}">
    <${Icon} name="upload" />
    <b>Drop DICOM files, a folder or a ZIP</b>
    <div class="row">
      <button class="primary" onClick=${() => files.current.click()}>Choose files</button>
      <button onClick=${() => folder.current.click()}>Choose a folder</button>
    </div>
    <input type="file" hidden multiple ref=${files} onChange=${chosen} />
    <input type="file" hidden webkitdirectory ref=${folder} onChange=${chosen} />
  </div>`;
}

function Results({ busy, files, done, bytes: total, sentBytes, results }) {
  const [wanted, setPage] = useState(1);
  const groups = Object.keys(OUTCOMES).map((name) => [name, results.filter((file) => file.outcome === name)]);
  const rows = groups.flatMap(([, some]) => some);
  const pages = Math.max(1, Math.ceil(rows.length / PAGE_ROWS));
  const page = Math.min(wanted, pages);
  const tally = ([name, some]) =>
    some.length > 0 &&
    html`<${Badge} tone=${OUTCOMES[name][1]}>${count(some.length)} ${OUTCOMES[name][0].toLowerCase()}<//>`;
  const lead = busy
    ? `${count(done)} of ${plural(files, "file")}, ${bytes(sentBytes)} of ${bytes(total)}`
    : `${plural(files, "file")}, ${bytes(total)}`;
  const cancel = busy && html`<button onClick=${cancelUploads}>Cancel</button>`;
  return html`<${Card} title=${busy ? "Uploading" : "Upload finished"} lead=${lead} actions=${cancel}>
    ${busy && html`<progress class="gauge" aria-label="Upload" value=${sentBytes / total || 0} />`}
    <div class="row" role="status" aria-busy=${busy}>${groups.map(tally)}</div>
    ${rows.length > 0 && html`<${Table} label="Results" columns=${COLUMNS}
      rows=${rows.slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS)} />`}
    <${Pager} page=${page} pages=${pages} previous=${page > 1 && (() => setPage(page - 1))}
      next=${page < pages && (() => setPage(page + 1))} />
  <//>`;
}
