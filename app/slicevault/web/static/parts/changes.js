// Corrections: what one changes, and dialogs that show that before they make it.
import { html, useState } from "../lib/ui.js";
import { ask, change, withQuery } from "../lib/api.js";
import { NONE, plural } from "../lib/format.js";
import { Action, toast } from "./actions.js";
import { Dialog } from "./forms.js";
import { Table } from "./table.js";

/** A DICOM keyword as words. */
export const attributeName = (keyword) => keyword.replace(/([a-z])([A-Z])/g, "$1 $2");

export const changesText = (changes) =>
  changes.map((each) => `${attributeName(each.keyword)}: ${each.before || NONE} → ${each.after || NONE}`).join("; ");

/**
 * A button, a form, and then a preview. `request` turns the form's fields into [method, url, query, body].
 * With no children there is no form.
 */
export function Previewed({ text, label, title, request, children }) {
  const [[step, made, preview] = [], setStep] = useState();

  async function look(fields) {
    const [method, url, query, body] = request(fields);
    const found = await ask(method, withQuery(url, { ...query, dry_run: "true" }), body);
    if (!found.studies.length) throw new Error("That would change nothing.");
    setStep(["preview", [method, withQuery(url, query), body], found]);
  }

  async function run() {
    const { studies } = await change(...made);
    toast(`Corrected ${plural(studies.length, "study", "studies")}.`);
  }

  const closing = (name) => () => setStep((now) => (now?.[0] === name ? undefined : now));
  return html`<${Action} kind="small" label=${label} run=${children ? () => setStep(["form"]) : look}>${text}<//>
    ${
      step === "form" &&
      html`<${Dialog} key="form" title=${title} verb="Preview" run=${look} close=${closing("form")}>${children}<//>`
    }
    ${
      step === "preview" &&
      html`<${Dialog} key="preview" title=${title} verb="Apply" run=${run} close=${closing("preview")}>
        <${Table} label="What would change" rows=${preview.studies} keyOf=${(row) => row.study_instance_uid} columns=${[
          ["Study", (row) => html`${plural(row.instances, "instance")}<small><code>${row.study_instance_uid}</code></small>`],
          ["Change", (row) => changesText(row.changes) || "The values that it has are written into every file."],
        ]} />
        <p>Searches and files show this at once. What was received is kept.</p>
      <//>`
    }`;
}
