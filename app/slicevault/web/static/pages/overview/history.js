// Bytes received against bytes stored, over time.
import { html, useEffect, useRef, useState } from "../../lib/ui.js";
import { bytes, moment } from "../../lib/format.js";
import { useResource } from "../../lib/resource.js";
import { Switch } from "../../parts/forms.js";
import { Card } from "../../parts/layout.js";
import { Empty, Loaded } from "../../parts/states.js";
import uPlot from "../../vendor/uplot.js";

const SPANS = [
  [1, "Day"],
  [30, "Month"],
  [365, "Year"],
  [36500, "All"],
];
const HEIGHT = 260;
// uPlot's table of tick labels: [seconds between ticks, the label, and a second line at each new year, month or day].
const TICKS = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", null, null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", null, null, null, null, null, null, 1],
];

export function History({ stats }) {
  const [days, setDays] = useState(30);
  const points = useResource(`api/v1/history?days=${days}`, { every: 30, keep: true });
  const spans = html`<${Switch} label="Time span" options=${SPANS} value=${days} choose=${setDays} />`;
  const withPresent = (past) => [...past, { ...stats, at: Math.max(Date.now() / 1000, past.at(-1).at + 1) }];
  const waiting = html`<${Empty} icon="overview" title="No history yet">Workers add a point each minute.<//>`;
  return html`<${Card} title="Received and stored" actions=${spans}>
    <${Loaded} from=${points}>${(data) => (data.length ? html`<${Chart} points=${withPresent(data)} />` : waiting)}<//>
  <//>`;
}

function Chart({ points }) {
  const [box, plot] = [useRef(), useRef()];
  const [pointed, setPointed] = useState(null);
  const columns = ["at", "original_bytes", "stored_bytes"].map((name) => points.map((point) => point[name]));

  useEffect(() => {
    const chart = (plot.current = new uPlot(options(box.current, setPointed), columns, box.current));
    const sizes = new ResizeObserver(([{ contentRect }]) =>
      chart.setSize({ width: contentRect.width, height: HEIGHT }),
    );
    const [scheme, redraw] = [matchMedia("(prefers-color-scheme: dark)"), () => chart.redraw()];
    sizes.observe(box.current);
    scheme.addEventListener("change", redraw);
    return () => {
      scheme.removeEventListener("change", redraw);
      sizes.disconnect();
      chart.destroy();
    };
  }, []);
  useEffect(() => plot.current.setData(columns), [points]);

  const [first, last] = [points[0], points.at(-1)];
  const shown = points[pointed] ?? last;
  const summary = `Since ${moment(first.at)}, stored bytes went from ${bytes(first.stored_bytes)} to ${bytes(last.stored_bytes)}.`;
  return html`<div class="chart" ref=${box} role="img" aria-label=${summary} />
    <p class="legend">
      <span class="received">Received <b>${bytes(shown.original_bytes)}</b></span>
      <span class="stored">Stored <b>${bytes(shown.stored_bytes)}</b></span>
      <small>${shown === last ? "Now" : moment(shown.at)}</small>
    </p>`;
}

function options(element, point) {
  const colour =
    (name, alpha = "") =>
    () =>
      getComputedStyle(element).getPropertyValue(name).trim() + alpha;
  const line = (name, alpha) => ({
    stroke: colour(name),
    fill: colour(name, alpha),
    width: 2,
    points: { show: false },
  });
  const axis = {
    stroke: colour("--muted"),
    font: `12px ${getComputedStyle(element).fontFamily}`,
    ticks: { show: false },
  };
  return {
    width: element.clientWidth,
    height: HEIGHT,
    legend: { show: false },
    cursor: { y: false, drag: { x: false } },
    hooks: { setCursor: [({ cursor }) => point(cursor.idx)] },
    scales: { y: { range: (_, least, most) => [0, Math.max(1000, most * 1.08)] } },
    series: [{}, line("--received", "1f"), line("--accent", "38")],
    axes: [
      { ...axis, grid: { show: false }, values: TICKS, space: 80, size: 44 },
      { ...axis, grid: { stroke: colour("--line"), width: 1 }, size: 64, space: 44, values: (_, at) => at.map(bytes) },
    ],
  };
}
