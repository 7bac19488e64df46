// Requests to the archive. Paths are relative, so that the dashboard works under a proxy's prefix.

// The archive takes a change from a session only with this header, which another site cannot add.
export const OUR_HEADER = { "X-Requested-With": "slicevault" };
export const NO_ANSWER = "The archive does not answer. Check that it is running.";

class ApiError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

let sessionEnded = () => {};
export const onSessionEnd = (listener) => (sessionEnded = listener);

/** A template whose values are each one step of a path. */
export const path = (texts, ...values) => String.raw(texts, ...values.map(encodeURIComponent));

/** Empty parameters are left out. */
export function withQuery(url, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value || value === 0);
  return given.length ? `${url}?${new URLSearchParams(given)}` : url;
}

export async function request(url, { method = "GET", body, signal, accept = "*/*" } = {}) {
  const headers = { ...OUR_HEADER, Accept: accept, ...(body && { "Content-Type": "application/json" }) };
  let reply;
  try {
    reply = await fetch(url, { method, headers, signal, body: body && JSON.stringify(body) });
  } catch (error) {
    throw signal?.aborted ? error : new ApiError(NO_ANSWER);
  }
  if (reply.ok) return reply;
  if (reply.status === 401 && url !== "api/v1/session") sessionEnded();
  throw refusal(reply.status, await reply.json().catch(() => null));
}

export function refusal(status, body) {
  const detail = Array.isArray(body?.detail) ? body.detail.map(invalid).join(" ") : body?.detail;
  return new ApiError(detail ?? `The archive, or a proxy in front of it, answered with status ${status}.`, status);
}

function invalid({ loc, msg, type }) {
  const why = type === "string_pattern_mismatch" ? "it has characters that are not allowed" : msg;
  return `Check the ${String(loc.at(-1)).replaceAll("_", " ")}: ${why.replace("Value error, ", "")}.`;
}

async function json(url, options) {
  const reply = await request(url, options);
  return reply.status === 204 ? null : reply.json();
}

export const get = (url, signal) => json(url, { signal });

/** After a change, everything on the page loads again. */
export async function change(method, url, body) {
  const result = await json(url, { method, body });
  announceChange();
  return result;
}

export const announceChange = () => dispatchEvent(new Event("archivechange"));

/** For a request that leaves the page's data as it is. */
export const ask = (method, url, body) => json(url, { method, body });
