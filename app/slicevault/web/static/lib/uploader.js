// Sends files to the archive. It lives outside the page, so an upload goes on while the admin looks elsewhere.
import { announceChange, NO_ANSWER, OUR_HEADER, refusal } from "./api.js";

const AT_ONCE = 3;
const BY_NAME = new Intl.Collator(undefined, { numeric: true });

const listeners = new Set();
const queue = [];
const sending = new Map(); // request -> bytes sent so far
let batch = emptyBatch();

function emptyBatch() {
  return { files: 0, done: 0, bytes: 0, doneBytes: 0, results: [] };
}

export function uploadState() {
  const sentBytes = [...sending.values()].reduce((sum, each) => sum + each, batch.doneBytes);
  return { ...batch, sentBytes, busy: batch.done < batch.files };
}

export function watchUploads(listener) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/** Takes a list of {name, file}. */
export function upload(entries) {
  if (!uploadState().busy) batch = emptyBatch();
  for (const entry of [...entries].sort((one, other) => BY_NAME.compare(one.name, other.name))) {
    queue.push(entry);
    batch.files += 1;
    batch.bytes += entry.file.size;
  }
  advance();
}

export function cancelUploads() {
  for (const entry of queue.splice(0)) finish(entry, [{ outcome: "cancelled" }]);
  for (const request of [...sending.keys()]) request.abort();
}

/** Every file of a drop, with folders opened. Call it during the event: the browser empties the list afterwards. */
export async function droppedFiles(transfer) {
  const roots = [...transfer.items].filter((item) => item.kind === "file");
  const found = roots.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? filesUnder(entry) : [{ name: file.name, file }];
  });
  return (await Promise.all(found)).flat();
}

async function filesUnder(entry) {
  if (entry.isFile) return [{ name: entry.fullPath.slice(1), file: await new Promise(entry.file.bind(entry)) }];
  const reader = entry.createReader();
  const found = [];
  for (;;) {
    const some = await new Promise(reader.readEntries.bind(reader)); // It gives a hundred at a time.
    if (!some.length) return found.flat();
    found.push(...(await Promise.all(some.map(filesUnder))));
  }
}

function advance() {
  while (queue.length && sending.size < AT_ONCE) send(queue.shift());
  if (!uploadState().busy) announceChange();
  notify();
}

// Only XMLHttpRequest reports an upload's progress.
function send(entry) {
  const request = new XMLHttpRequest();
  sending.set(request, 0);
  request.open("POST", "api/v1/instances");
  request.responseType = "json";
  const headers = { ...OUR_HEADER, "Content-Type": "application/octet-stream" };
  Object.entries(headers).forEach(([name, value]) => request.setRequestHeader(name, value));
  let cancelled = false;
  request.onabort = () => (cancelled = true);
  request.upload.onprogress = ({ loaded }) => {
    sending.set(request, loaded);
    notify();
  };
  request.onloadend = () => {
    sending.delete(request);
    finish(entry, cancelled ? [{ outcome: "cancelled" }] : resultsOf(request));
    advance();
  };
  request.send(entry.file);
}

function resultsOf({ status, response }) {
  if (response?.files) return response.files.length ? response.files : [{ outcome: "skipped", detail: "It is empty." }];
  return [{ outcome: "unavailable", detail: status ? refusal(status, response).message : NO_ANSWER }];
}

function finish({ name, file }, results) {
  batch.done += 1;
  batch.doneBytes += file.size;
  for (const result of results) batch.results.push({ ...result, name: result.name ? `${name}/${result.name}` : name });
}

const notify = () => listeners.forEach((listener) => listener());

addEventListener("beforeunload", (event) => uploadState().busy && event.preventDefault());
