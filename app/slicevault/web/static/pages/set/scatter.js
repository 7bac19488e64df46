// A few named points: bytes against megabytes a second, on a logarithmic scale. The table beside it says the same.
import { html } from "../../lib/ui.js";
import { bytes, figure } from "../../lib/format.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [520, 400, 66, 504, 14, 352];
const [LETTER, LINE] = [7, 14];
// Where a name may go, the best first: the side of its point, and how many lines up or down.
const PLACES = [0, -1, 1, -2, 2, -3, 3, -4, 4].flatMap((lines) => [
  [1, lines],
  [-1, lines],
]);

export function Scatter({ points, marked }) {
  const [speeds, sizes] = [points.map((point) => Math.log10(point.x)), points.map((point) => point.y)];
  const [slowest, fastest] = [Math.min(...speeds) - 0.25, Math.max(...speeds) + 0.25];
  const rows = evenTicks(Math.min(...sizes) * 0.98, Math.max(...sizes) * 1.02);
  const across = (x) => LEFT + ((RIGHT - LEFT) * (Math.log10(x) - slowest)) / (fastest - slowest);
  const down = (y) => BOTTOM - ((BOTTOM - TOP) * (y - rows[0])) / (rows.at(-1) - rows[0]);
  const columns = [-3, -2, -1, 0, 1, 2, 3, 4]
    .flatMap((power) => (fastest - slowest > 2.5 ? [1] : [1, 2, 5]).map((digit) => digit * 10 ** power))
    .filter((x) => across(x) >= LEFT && across(x) <= RIGHT);
  const placed = withLabels(points.map(({ name, x, y }) => ({ name, x: across(x), y: down(y) })));

  return html`<svg class="scatter" viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img"
    aria-label="Size against speed, for each codec">
    ${rows.map(
      (y) => html`<path d="M${LEFT} ${down(y)}H${RIGHT}" />
      <text x=${LEFT - 8} y=${down(y) + 4} text-anchor="end">${bytes(y)}</text>`,
    )}
    ${columns.map(
      (x) => html`<path d="M${across(x)} ${TOP}V${BOTTOM}" />
      <text x=${across(x)} y=${BOTTOM + 18} text-anchor="middle">${figure(x)}</text>`,
    )}
    <text x=${(LEFT + RIGHT) / 2} y=${HEIGHT - 6}
      text-anchor="middle">MB/s. Lower is smaller, further right is faster.</text>
    ${placed.map(
      ({ name, x, y, label }) => html`<g class=${name === marked ? "marked" : ""}>
      ${label.y !== y && html`<path d="M${x} ${y}L${label.left > x ? label.left : label.right} ${label.y}" />`}
      <circle cx=${x} cy=${y} r="5" /><text x=${label.left} y=${label.y + 4}>${name}</text>
    </g>`,
    )}
  </svg>`;
}

function evenTicks(least, most) {
  const power = 10 ** Math.floor(Math.log10((most - least) / 5));
  const step = power * [1, 2, 5, 10].find((digit) => digit * power >= (most - least) / 5);
  const first = Math.floor(least / step);
  return Array.from({ length: Math.ceil(most / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** Gives each point the first place where its name covers no point and no other name. */
function withLabels(points) {
  const taken = points.map(({ x, y }) => ({ left: x - 6, right: x + 6, y }));
  const isFree = (box) =>
    box.left > LEFT &&
    box.right < WIDTH &&
    box.y > TOP &&
    box.y < BOTTOM &&
    taken.every((other) => box.left > other.right || box.right < other.left || Math.abs(box.y - other.y) >= LINE - 2);
  return points.map((point) => {
    const width = LETTER * point.name.length;
    const boxes = PLACES.map(([side, lines]) => {
      const left = side > 0 ? point.x + 10 : point.x - 10 - width;
      return { left, right: left + width, y: point.y + lines * LINE };
    });
    taken.push(boxes.find(isFree) ?? boxes[0]);
    return { ...point, label: taken.at(-1) };
  });
}
