// The page's address is in the fragment, as in #/studies?id=P1, so that one file serves them all under any prefix.
import { useEffect, useState } from "./ui.js";
import { withQuery } from "./api.js";

function current() {
  const [, steps = "", query = ""] = location.hash.match(/^#\/([^?]*)\??(.*)/) ?? [];
  return { steps: steps.split("/").map(decoded), query: Object.fromEntries(new URLSearchParams(query)) };
}

function decoded(step) {
  try {
    return decodeURIComponent(step);
  } catch {
    return step;
  }
}

export function useRoute() {
  const [route, setRoute] = useState(current);
  useEffect(() => {
    const follow = () => setRoute(current());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}

export const go = (address, query = {}) => location.assign(withQuery(address, query));
