// Line icons on a 24-unit grid. They decorate words, so screen readers skip them.
import { html } from "../lib/ui.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";
const PATHS = {
  overview: "M4 4v16h16M8 15l4-5 3 3 5-7",
  warning: "M12 4 2.8 20h18.4zM12 10v4.5M12 17.4v.1",
  study: "M4 4h16v16H4zM12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8z",
  upload: "M12 16V4M7 9l5-5 5 5M4 16v4h16v-4",
  download: "M12 4v12M7 11l5 5 5-5M4 16v4h16v-4",
  send: "M20 4 4 10.5l6.5 3 3 6.5zM20 4l-9.5 9.5",
  sets: "m12 3 9 5-9 5-9-5zM3 12.5l9 5 9-5M3 16.5l9 5 9-5",
  clock: `${RING}M12 7v5l3 2`,
  peers: "M9 3h6v6H9zM3 15h6v6H3zM15 15h6v6h-6zM12 9v3M6 15v-3h12v3",
  rules: "M4 5h16l-6 8v5l-4 2v-7z",
  key: "M8 12a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM11 13l9-9M16 8l3 3",
  log: "M6 3h12v18H6zM9.5 8h5M9.5 12h5M9.5 16h3",
  settings: "M4 7h16M4 17h16M9 4v6M15 14v6",
  good: `${RING}M8 12.5l3 3 5-6`,
  bad: `${RING}M12 7.5v5.5M12 16.4v.1`,
  search: "M10.5 4a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13zM15.5 15.5 20 20",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  back: "m14 6-6 6 6 6",
  lock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3",
};

export const Icon = ({ name }) =>
  html`<svg class="icon" viewBox="0 0 24 24" aria-hidden="true"><path d=${PATHS[name]} /></svg>`;
