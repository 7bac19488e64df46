// The picture, and what the mouse and the keyboard do to it.
import { html, useRef } from "../../lib/ui.js";

export const FITTED = { scale: 1, x: 0, y: 0 };

const MOST_SCALE = 32;
const WHEEL_STEP = 40; // A touchpad sends many small turns.
const STEPS = {
  ArrowUp: -1,
  ArrowLeft: -1,
  ArrowDown: 1,
  ArrowRight: 1,
  PageUp: -10,
  PageDown: 10,
  Home: -1e9,
  End: 1e9,
};
const ZOOMS = { "+": 1.25, "=": 1.25, "-": 0.8, 0: 0 };
const PANS = { ArrowUp: [0, 40], ArrowDown: [0, -40], ArrowLeft: [40, 0], ArrowRight: [-40, 0] };

export function zoomed({ scale, x, y }, factor) {
  const next = Math.min(scale * factor, MOST_SCALE);
  return next < 1.001 ? FITTED : { scale: next, x: (x * next) / scale, y: (y * next) / scale };
}

/** `dragWindow` starts a drag, and returns what takes the pointer's way from there. It is absent for colour. */
export function Stage({ src, stale, alt, message, edges = {}, view, setView, step, dragWindow }) {
  const drag = useRef();
  const turned = useRef(0);
  const pan = (x, y) => setView((last) => (last === FITTED ? last : { ...last, x: last.x + x, y: last.y + y }));

  function onWheel(event) {
    event.preventDefault();
    if (event.ctrlKey) return setView((last) => zoomed(last, event.deltaY < 0 ? 1.1 : 1 / 1.1));
    turned.current += event.deltaMode ? WHEEL_STEP * event.deltaY : event.deltaY;
    if (Math.abs(turned.current) < WHEEL_STEP) return undefined;
    step(Math.sign(turned.current));
    turned.current = 0;
    return undefined;
  }

  function onKeyDown(event) {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.shiftKey && key in PANS) pan(...PANS[key]);
    else if (key in STEPS) step(STEPS[key]);
    else if (key in ZOOMS) setView((last) => zoomed(last, ZOOMS[key]));
    else return;
    event.preventDefault();
  }

  function onPointerDown(event) {
    event.currentTarget.setPointerCapture(event.pointerId);
    const windows = event.pointerType !== "touch" && (view === FITTED || event.shiftKey); // A finger scrolls the page.
    drag.current = { x: event.clientX, y: event.clientY, moveWindow: windows && dragWindow?.() };
  }

  function onPointerMove(event) {
    if (event.buttons !== 1 || !drag.current) return;
    const { x, y, moveWindow } = drag.current;
    if (moveWindow) moveWindow(event.clientX - x, event.clientY - y);
    else pan(event.movementX, event.movementY);
  }

  const onPointerUp = () => (drag.current = undefined);
  const style = { transform: `translate(${view.x}px, ${view.y}px) scale(${view.scale})` };
  return html`<div class="stage ${view === FITTED ? "" : "zoomed"}" tabindex="0" role="group"
    aria-label="Picture. Arrow keys scroll, plus and minus zoom, Shift with an arrow pans."
    ...${{ onWheel, onKeyDown, onPointerDown, onPointerMove, onPointerUp }}>
    ${src ? html`<img src=${src} alt=${stale ? "The previous image" : alt} style=${style}
      draggable=${false} />` : html`<p>${message}</p>`}
    ${src && Object.entries(edges).map(([side, letters]) => html`<b class="edge ${side}">${letters}</b>`)}
    ${src && stale && html`<small class="late">Loading…</small>`}
    ${src && html`<small>Not for diagnosis${view !== FITTED && ` · zoom ${view.scale.toFixed(1)}×`}</small>`}
  </div>`;
}
