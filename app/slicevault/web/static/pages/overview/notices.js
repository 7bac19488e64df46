// The problems that the archive reports, or word that there are none.
import { html } from "../../lib/ui.js";
import { plural } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { useMay } from "../../lib/session.js";
import { Notice } from "../../parts/layout.js";
import { Failure } from "../../parts/states.js";

const TONES = { critical: "bad", warning: "warn", waiting: "wait" };
const LINKS = {
  attention: ["#/attention", "Review"],
  sending: ["#/sending", "See why"],
  migration: ["#/migration", "See why"],
  jobs: ["#/jobs?state=failed", "See why"],
};

/** They load apart from the figures, since the archive tests its storage first, which is slow if that hangs. */
export function Notices({ stats }) {
  const { data, error, reload } = useResource("api/v1/problems", { every: 5 });
  const writer = useMay("write");

  function notice({ severity, title, remedy, page }) {
    const [href, verb] = (page === "sending" && !writer ? undefined : LINKS[page]) ?? [];
    const action = href && html`<a class="button" href=${href}>${verb}</a>`;
    return html`<${Notice} key=${title} tone=${TONES[severity]} title=${title} action=${action}>${remedy}<//>`;
  }

  return html`<div class="notices">
    ${error && html`<${Failure} title="The archive could not be checked for problems" error=${error} retry=${reload} />`}
    ${!data && !error && html`<${Notice} tone="wait" title="Checking for problems">Loading…<//>`}
    ${data?.map(notice)}
    ${data?.length === 0 && !error && stats.instances > 0 && html`<${Safe} stats=${stats} />`}
  </div>`;
}

function Safe({ stats }) {
  const held = `${plural(stats.instances, "instance")} in ${plural(stats.studies, "study", "studies")}`;
  const damage = stats.mended_objects ? "All damage that was found has been repaired" : "No check has found damage";
  return html`<${Notice} tone="good" title="Everything is safe">${held}. ${damage}, and nothing needs attention.<//>`;
}
