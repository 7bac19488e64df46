// Numbers and times in words.

const UNITS = ["B", "kB", "MB", "GB", "TB", "PB"];
const SPANS = [
  ["year", 31557600],
  ["month", 2629800],
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

export const NONE = "–";
export const count = (number) => number.toLocaleString();
export const figure = (number) => number.toLocaleString(undefined, { maximumSignificantDigits: 3 });
export const fixed = (number, digits) =>
  number.toLocaleString(undefined, { minimumFractionDigits: digits, maximumFractionDigits: digits });
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const percent = (fraction) => `${Math.round(100 * fraction)}%`;
export const moment = (seconds) => MOMENT.format(1000 * seconds);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function bytes(number) {
  let unit = 0;
  while (Math.abs(number) / 1000 ** unit >= 999.5 && unit < UNITS.length - 1) unit += 1;
  return `${figure(number / 1000 ** unit)}\u00a0${UNITS[unit]}`;
}

export function ratio(original, stored) {
  return stored > 0 && original > 0 ? `${fixed(original / stored, 2)}×` : NONE;
}

export function duration(seconds) {
  const [name, length] = SPANS.find(([, each]) => seconds >= (each > 60 ? 2 * each : each)) ?? SPANS.at(-1);
  return plural(Math.max(1, Math.round(seconds / length)), name);
}

export function relative(seconds) {
  const ahead = seconds - Date.now() / 1000;
  if (Math.abs(ahead) < 5) return "just now";
  return ahead < 0 ? `${duration(-ahead)} ago` : `in ${duration(ahead)}`;
}
