// Pictures that the archive renders.
import { html } from "../lib/ui.js";
import { mayHaveImages, resource } from "../lib/dicom.js";
import { loadInBackground, loadPicture } from "../lib/pictures.js";
import { useResource } from "../lib/resource.js";
import { Icon } from "./icons.js";

export const usePicture = (url, keep = false) => useResource(url, { load: loadPicture, fixed: true, keep });

/** Of a study or a series. What has no picture gets a document's icon. */
export function Thumbnail({ uids, modalities }) {
  const url = mayHaveImages(modalities) && `dicom-web/${resource(...uids)}/thumbnail`;
  const { data, error } = useResource(url, { load: loadInBackground, fixed: true });
  return html`<span class="thumbnail">
    ${data ? html`<img src=${data.src} alt="" />` : (error || !url) && html`<${Icon} name="log" />`}
  </span>`;
}

export function Plate({ src, error, title, note }) {
  return html`<figure class="plate">
    <div>${src ? html`<img src=${src} alt=${title} />` : html`<p>${error?.message ?? "Loading…"}</p>`}</div>
    <figcaption><b>${title}</b>${note && html`<small>${note}</small>`}</figcaption>
  </figure>`;
}

export function LoadedPlate({ url, ...caption }) {
  const { data, error } = usePicture(url);
  return html`<${Plate} src=${data?.src} error=${error} ...${caption} />`;
}
