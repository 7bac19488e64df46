// Rendered images. They are held in memory only, so no patient's picture reaches the browser's disk cache.
import { request } from "./api.js";

const MOST_BYTES = 128 << 20;
const MOST_IN_BACKGROUND = 2; // A browser has six connections, and the page's own requests must not wait for one.

const held = new Map(); // URL -> picture, the least recently used first
const waiting = [];
let heldBytes = 0;
let running = 0;

/** Resolves to {src, headers}. */
export async function loadPicture(url, signal) {
  const picture = held.get(url) ?? (await download(url, signal));
  held.delete(url);
  held.set(url, picture);
  for (const key of held.keys()) {
    if (heldBytes <= MOST_BYTES || key === url) break;
    forget(key);
  }
  return picture;
}

export async function loadInBackground(url, signal) {
  if (held.has(url)) return loadPicture(url, signal);
  if (running < MOST_IN_BACKGROUND) running += 1;
  else await new Promise((resolve) => waiting.push(resolve));
  try {
    return await loadPicture(url, signal);
  } finally {
    if (waiting.length) waiting.shift()();
    else running -= 1;
  }
}

export const forgetPictures = () => [...held.keys()].forEach(forget);

async function download(url, signal) {
  const reply = await request(url, { signal, accept: "image/png" });
  const blob = await reply.blob();
  if (held.has(url)) return held.get(url);
  heldBytes += blob.size;
  return { src: URL.createObjectURL(blob), headers: reply.headers, size: blob.size };
}

function forget(url) {
  const { src, size } = held.get(url);
  URL.revokeObjectURL(src);
  heldBytes -= size;
  held.delete(url);
}
