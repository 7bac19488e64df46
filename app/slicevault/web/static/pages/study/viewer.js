// Shows a series a frame at a time, as the archive renders it. It is for checking what is stored, not for diagnosis.
import { html, useEffect, useMemo, useState } from "../../lib/ui.js";
import { withQuery } from "../../lib/api.js";
import { fileUrl, resource, search } from "../../lib/dicom.js";
import { count } from "../../lib/format.js";
import { loadInBackground } from "../../lib/pictures.js";
import { useResource } from "../../lib/resource.js";
import { Icon } from "../../parts/icons.js";
import { usePicture } from "../../parts/pictures.js";
import { Loaded } from "../../parts/states.js";
import { FITTED, Stage, zoomed } from "./stage.js";
import { Tags } from "./tags.js";
import { dragged, WindowControl } from "./window.js";

const AHEAD = [1, -1, 2, 3, -2, 4];
const MOST_FRAMES = 100_000; // of one instance, whatever its header claims

export function Viewer({ study, series }) {
  const found = useResource(`dicom-web/${resource(study, series.series)}/instances`, { load: searchAll, fixed: true });
  return html`<section class="viewer" aria-label="Viewer">
    <${Loaded} from=${found}>${(instances) => instances.length > 0 && html`<${Frames}
      ...${{ study, series, instances }} />`}<//>
  </section>`;
}

async function searchAll(url, signal) {
  let all = [];
  for (let more = true; more;) {
    const page = await search(withQuery(url, { offset: all.length }), signal);
    [all, more] = [all.concat(page.items), page.more];
  }
  return all;
}

function framesOf({ instance, rows, frames }) {
  const length = rows ? Math.min(Math.max(1, Number(frames) || 1), MOST_FRAMES) : 1;
  return Array.from({ length }, (_, index) => ({ instance, number: rows ? index + 1 : 0 }));
}

function Frames({ study, series, instances }) {
  const frames = useMemo(() => instances.flatMap(framesOf), [instances]);
  const [at, setAt] = useState(frames.length >> 1);
  const [windowing, setWindowing] = useState(null);
  const [rendered, setRendered] = useState(null); // the window that the archive is asked for
  const [view, setView] = useState(FITTED);
  const [showsTags, setShowsTags] = useState(!frames[at].number);

  const uidsOf = (frame) => [study, series.series, frame.instance];
  const urlOf = (frame) =>
    frame?.number &&
    withQuery(`dicom-web/${resource(...uidsOf(frame))}/frames/${frame.number}/rendered`, { window: rendered?.join() });
  const frame = frames[at];
  const picture = usePicture(urlOf(frame), true);
  const displayUrl = frame.number && `api/v1/${resource(...uidsOf(frame))}/display?frame=${frame.number}`;
  const { data: display, stale: isOfLastFrame } = useResource(displayUrl, { fixed: true, keep: true });
  const start = display?.window && (windowing ?? display.window);
  const dragWindow = start ? () => (across, down) => setWindowing(dragged(start, across, down)) : undefined;
  const shown = windowing ?? (display?.uses_table ? null : display?.window);
  // A new address gives up the picture that is on its way, so a drag would otherwise show nothing until it ends.
  useEffect(() => {
    if (!picture.stale) setRendered(windowing);
  }, [windowing, picture.stale]);
  const step = (by) => setAt((last) => Math.min(Math.max(last + by, 0), frames.length - 1));

  useEffect(() => {
    const stop = new AbortController();
    const isSettled = picture.data && rendered === windowing;
    const urls = isSettled ? AHEAD.map((by) => urlOf(frames[at + by])).filter(Boolean) : [];
    // A frame that fails will say so when it is shown.
    urls.forEach((url) => loadInBackground(url, stop.signal).catch(() => {}));
    return () => stop.abort();
  }, [picture.data]);

  const zoom = (label, icon, factor) =>
    html`<button class="small" aria-label=${label} onClick=${() => setView(zoomed(view, factor))}>
      <${Icon} name=${icon} /></button>`;
  const message = frame.number
    ? (picture.error?.message ?? "Loading…")
    : "This object has no image. Its tags show what it holds.";
  return html`
    <div class="toolbar">
      <${WindowControl} modality=${series.modality} value=${windowing} shown=${shown} choose=${setWindowing} />
      <div class="row">
        ${zoom("Zoom out", "minus", 0.8)}${zoom("Zoom in", "plus", 1.25)}
        <button class="small" onClick=${() => setView(FITTED)}>Fit</button>
        <button class="small" aria-pressed=${showsTags} onClick=${() => setShowsTags(!showsTags)}>Tags</button>
        <a class="button small" href=${fileUrl(...uidsOf(frame))} download="${frame.instance}.dcm"
          aria-label="Download this file" title="Download this file"><${Icon} name="download" /></a>
      </div>
    </div>
    <div class="panes">
      <${Stage} src=${picture.data?.src} stale=${picture.stale} alt="Image ${at + 1} of ${frames.length}"
        edges=${isOfLastFrame ? {} : display?.edges} ...${{ message, view, setView, step, dragWindow }} />
      ${showsTags && html`<${Tags} uids=${uidsOf(frame)} />`}
    </div>
    <div class="toolbar">
      <input type="range" aria-label="Image" min="1" max=${frames.length} value=${at + 1} disabled=${frames.length < 2}
        onInput=${(event) => setAt(event.target.value - 1)} />
      <span class="position">${count(at + 1)} / ${count(frames.length)}</span>
    </div>`;
}
