// Who is signed in. The session itself is in a cookie that scripts cannot read.
import { createContext, useContext } from "./ui.js";
import { ask, get } from "./api.js";
import { forgetPictures } from "./pictures.js";

const ROLES = ["read", "write", "admin"];
const SESSION = "api/v1/session";
const HINT = "slicevault signed in"; // saves asking, and being refused, on a first visit

export const Caller = createContext();
export const may = (caller, role = "read") => ROLES.indexOf(caller.role) >= ROLES.indexOf(role);
export const useMay = (role) => may(useContext(Caller), role);

/** The sign-in link has the token in its fragment, which no server sees. It leaves the address bar at once. */
export function takeLinkedToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token !== null) history.replaceState(null, "", `${location.pathname}#/`);
  return token;
}

export async function signIn(token) {
  const caller = await ask("POST", SESSION, { token });
  localStorage.setItem(HINT, "yes");
  return caller;
}

export async function resume() {
  try {
    return localStorage.getItem(HINT) ? await get(SESSION) : null;
  } catch (error) {
    if (error.status !== 401) throw error;
    localStorage.removeItem(HINT);
    return null;
  }
}

export async function signOut() {
  await ask("DELETE", SESSION);
  localStorage.removeItem(HINT);
  forgetPictures();
  history.replaceState(null, "", `${location.pathname}#/`);
}
