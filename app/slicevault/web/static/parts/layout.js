// The pieces that pages are laid out with.
import { html, useId } from "../lib/ui.js";
import { moment, NONE, relative } from "../lib/format.js";
import { Icon } from "./icons.js";

export function Page({ title, lead, back, actions, children }) {
  return html`<div class="page">
    <div class="heading">
      <div>
        ${back && html`<a class="back" href=${back.href}><${Icon} name="back" />${back.title}</a>`}
        <h1>${title}</h1>
        ${lead && html`<p class="lead">${lead}</p>`}
      </div>
      ${actions && html`<div class="row">${actions}</div>`}
    </div>
    ${children}
  </div>`;
}

export function Card({ title, lead, actions, children }) {
  const id = useId();
  return html`<section class="card" aria-labelledby=${title ? id : undefined}>
    ${
      title &&
      html`<div class="heading">
      <div><h2 id=${id}>${title}</h2>${lead && html`<p class="lead">${lead}</p>`}</div>
      ${actions && html`<div class="row">${actions}</div>`}
    </div>`
    }
    ${children}
  </section>`;
}

/** `items` is a list of [name, value]; a false entry is left out. */
export function Facts({ items }) {
  const fact = ([name, value]) => html`<div><dt>${name}</dt><dd>${value || NONE}</dd></div>`;
  return html`<dl class="facts">${items.filter(Boolean).map(fact)}</dl>`;
}

/** `items` is a list of [name, value, note]. */
export function Figures({ items }) {
  const figure = ([name, value, note]) =>
    html`<div><dt>${name}</dt><dd><b>${value}</b><small>${note}</small></dd></div>`;
  return html`<dl class="figures">${items.map(figure)}</dl>`;
}

/** `tone` is good, wait, warn or bad. */
export function Notice({ tone, title, action, children }) {
  return html`<div class="notice ${tone}">
    <${Icon} name=${{ warn: "warning", wait: "clock" }[tone] ?? tone} />
    <div><b>${title}</b>${children && html`<p>${children}</p>`}</div>
    ${action}
  </div>`;
}

export const Badge = ({ tone = "", children }) => html`<span class="badge ${tone}">${children}</span>`;
export const When = ({ at }) => (at ? html`<span class="whole" title=${moment(at)}>${relative(at)}</span>` : NONE);

export const FromConfig = () => html`<span class="locked"><${Icon} name="lock" />Set in the config file</span>`;
