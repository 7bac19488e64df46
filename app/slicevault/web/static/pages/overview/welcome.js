// The empty archive: how to get images into it.
import { html } from "../../lib/ui.js";
import { change } from "../../lib/api.js";
import { studyPage } from "../../lib/dicom.js";
import { useResource } from "../../lib/resource.js";
import { go } from "../../lib/route.js";
import { useMay } from "../../lib/session.js";
import { Action, Copyable } from "../../parts/actions.js";
import { Card, Facts } from "../../parts/layout.js";
import { Loaded } from "../../parts/states.js";

export function Welcome() {
  const addSample = async () => go(studyPage((await change("POST", "api/v1/sample-study")).study_instance_uid));
  return html`
    <div class="hero">
      <h2>The archive is ready, and empty</h2>
      <p>Images that you send are stored at once, then packed with others like them, and come back byte for byte.</p>
    </div>
    ${
      useMay("write") &&
      html`<div class="columns">
      <${Card} title="See it work" lead="Generate a synthetic PET/CT study of 64 images. It shows no patient, and you can delete it afterwards.">
        <div class="row"><${Action} kind="primary" run=${addSample} doing="Generating…">Add a sample study<//></div>
      <//>
      <${Card} title="Use your own images"
        lead="Drop DICOM files, a folder or a ZIP, such as the contents of a patient's CD.">
        <div class="row"><a class="button" href="#/upload">Upload files</a></div>
      <//>
    </div>`
    }
    <${Addresses} title="Point a scanner or a PACS here" />`;
}

export function Addresses({ title }) {
  const about = useResource("api/v1/about", { fixed: true });
  return html`<${Card} title=${title} lead="Add a DICOM destination with these values.">
    <${Loaded} from=${about}>${(data) => {
      const host = ["0.0.0.0", "::"].includes(data.host) ? location.hostname : data.host;
      const aeTitle = /^[\w.-]+$/.test(data.ae_title) ? data.ae_title : `'${data.ae_title.replaceAll("'", "'\\''")}'`;
      const command = `dcmsend -aec ${aeTitle} +sd +r -nh ${host} ${data.dicom_port} FOLDER`;
      return html`
        <${Facts} items=${[
          ["AE title", html`<code>${data.ae_title}</code>`],
          ["Host", html`<code>${host}</code>`],
          ["Port", html`<code>${data.dicom_port}</code>${data.dicom_tls && " with TLS"}`],
          ["DICOMweb", html`<code>${data.dicomweb_url}</code>`],
        ]} />
        ${!data.dicom_tls && html`<${Copyable} label="the command" text=${command} />`}
        <small>${advice(data)}</small>`;
    }}<//>
  <//>`;
}

function advice({ host, accept_unknown_senders: open }) {
  if (/^(127\.|::1$|localhost$)/.test(host)) {
    return html`Only this machine can reach the archive now. For a scanner elsewhere, start it with${" "}
      <code>--host 0.0.0.0</code>.`;
  }
  if (open) return "Any sender that can reach this port may store images.";
  return html`A new sender is refused until you allow it. It then shows under${" "}
    <a href="#/attention">Needs attention</a>.`;
}
