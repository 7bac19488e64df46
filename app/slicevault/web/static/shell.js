// The frame around every page: the menu, and which page an address shows.
import { html, useContext, useEffect, useErrorBoundary, useRef } from "./lib/ui.js";
import { count } from "./lib/format.js";
import { useResource } from "./lib/resource.js";
import { useRoute } from "./lib/route.js";
import { Caller, may } from "./lib/session.js";
import { Attention } from "./pages/attention/page.js";
import { Audit } from "./pages/audit.js";
import { Jobs } from "./pages/jobs.js";
import { Migration } from "./pages/migration.js";
import { Overview } from "./pages/overview/page.js";
import { Peers } from "./pages/peers.js";
import { Rules } from "./pages/rules.js";
import { Sending } from "./pages/sending.js";
import { SetPage } from "./pages/set/page.js";
import { Sets } from "./pages/sets.js";
import { Settings } from "./pages/settings.js";
import { Studies } from "./pages/studies/page.js";
import { Study } from "./pages/study/page.js";
import { Tokens } from "./pages/tokens.js";
import { Upload } from "./pages/upload.js";
import { Action, Toasts } from "./parts/actions.js";
import { Icon } from "./parts/icons.js";
import { Page } from "./parts/layout.js";
import { Empty, Failure } from "./parts/states.js";

const FLAG_SECONDS = 86400; // A refused sender that has given up is still listed, but no longer counted in the menu.

// `one` is the page for a single item, as in #/studies/UID.
const SECTIONS = [
  { path: "", title: "Overview", icon: "overview", page: Overview },
  { path: "attention", title: "Needs attention", icon: "warning", page: Attention },
  { path: "studies", title: "Studies", icon: "study", page: Studies, one: Study },
  { path: "upload", title: "Upload", icon: "upload", page: Upload, role: "write" },
  { path: "sending", title: "Sending", icon: "send", page: Sending, role: "write" },
  { path: "migration", title: "Migration", icon: "download", page: Migration, role: "admin" },
  { path: "sets", title: "Sets", icon: "sets", page: Sets, one: SetPage },
  { path: "jobs", title: "Jobs", icon: "clock", page: Jobs },
  { path: "peers", title: "Peers", icon: "peers", page: Peers, role: "admin", apart: true },
  { path: "rules", title: "Rules", icon: "rules", page: Rules, role: "admin" },
  { path: "tokens", title: "Tokens", icon: "key", page: Tokens, role: "admin" },
  { path: "audit", title: "Audit log", icon: "log", page: Audit, role: "admin" },
  { path: "settings", title: "Settings", icon: "settings", page: Settings, role: "admin" },
];

export function Shell({ signOut }) {
  const caller = useContext(Caller);
  const { steps, query } = useRoute();
  const [path = "", id] = steps;
  const section = SECTIONS.find((each) => each.path === path);
  const main = useRef();
  const stats = useResource("api/v1/stats", { every: 3 });
  const senders = useResource(may(caller, "admin") && "api/v1/refused-senders", { every: 10 }).data ?? [];
  const refused = senders.filter((sender) => sender.last_at > Date.now() / 1000 - FLAG_SECONDS);
  const { conflicts = 0, mixed_studies: mixed = 0, damaged_instances: damaged = 0 } = stats.data ?? {};
  const badges = {
    attention: conflicts + mixed + damaged + refused.length,
    sending: stats.data?.failing_destinations,
    jobs: stats.data?.failed_jobs,
  };

  const visited = useRef(false);
  useEffect(() => {
    document.title = `${section?.title ?? "Not found"} · slicevault`; // Never a patient: browsers keep titles.
    if (visited.current) main.current.focus({ preventScroll: true });
    visited.current = true;
    scrollTo(0, 0);
  }, [path, id]);

  const entry = (each) => html`<li class=${each.apart ? "apart" : ""}>
    <a href="#/${each.path}" aria-current=${each === section ? "page" : undefined}>
      <${Icon} name=${each.icon} />${each.title}
      ${badges[each.path] > 0 && html`<span class="tally">${count(badges[each.path])}</span>`}
    </a>
  </li>`;

  return html`<div class="shell">
    <header class="side">
      <button class="skip" onClick=${() => main.current.focus()}>Skip to the page</button>
      <a class="brand" href="#/"><img src="static/icon.svg" alt="" />slicevault</a>
      <nav aria-label="Pages"><ul>${SECTIONS.filter((each) => may(caller, each.role)).map(entry)}</ul></nav>
      <div class="caller">
        <span><b>${caller.name}</b><small>${caller.role} role</small></span>
        <${Action} kind="quiet small" run=${signOut}>Sign out<//>
      </div>
    </header>
    <main ref=${main} tabindex="-1">
      <${Content} key=${`${path}/${id}`} ...${{ section, id, query, caller, stats }} />
    </main>
    <${Toasts} />
  </div>`;
}

function Content({ section, id, query, caller, stats }) {
  const [error, reset] = useErrorBoundary(console.error);
  const page = id ? section?.one : section?.page;
  if (error) return html`<${Page} title=${section.title}><${Failure} error=${error} retry=${reset} /><//>`;
  if (!page) {
    return html`<${Page} title="Not found">
      <${Empty} title="There is no such page"><a href="#/">Go to the overview</a><//>
    <//>`;
  }
  if (!may(caller, section.role)) {
    return html`<${Page} title=${section.title}>
      <${Empty} icon="key" title="This page needs the ${section.role} role">Your token has ${caller.role}.<//>
    <//>`;
  }
  return html`<${page} id=${id} query=${query} stats=${stats} />`;
}
