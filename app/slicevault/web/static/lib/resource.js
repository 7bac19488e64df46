// Keeps a piece of the archive's state on the page, and fresh.
import { useEffect, useRef, useState } from "./ui.js";
import { get } from "./api.js";

const RETRY_SECONDS = 5;

/**
 * Returns {data, error, stale, reload}; with neither data nor error, it is loading. A false `url` loads nothing.
 * `every` is the seconds between loads, or a function of the data that gives them. A hidden tab waits.
 * What is `fixed` does not load again after a change. `keep` gives the last URL's data, as stale, meanwhile.
 */
export function useResource(url, { every, fixed = false, keep = false, load = get } = {}) {
  const [state, setState] = useState({});
  const [turn, setTurn] = useState(0);
  const period = useRef();
  period.current = every;
  const reload = () => setTurn((last) => last + 1);

  useEffect(() => {
    if (!url) return undefined;
    const stop = new AbortController();
    const { signal } = stop;
    let timer;
    async function run() {
      let seconds;
      try {
        const data = await load(url, signal);
        if (signal.aborted) return;
        setState({ url, data });
        seconds = typeof period.current === "function" ? period.current(data) : period.current;
      } catch (error) {
        if (signal.aborted) return;
        const lasting = error.status >= 400 && error.status < 500;
        setState((last) => ({ url, error, data: last.url === url && !lasting ? last.data : undefined }));
        seconds = period.current && !lasting && RETRY_SECONDS;
      }
      if (seconds) timer = setTimeout(whenVisible, 1000 * seconds);
    }
    function whenVisible() {
      if (document.hidden) document.addEventListener("visibilitychange", run, { once: true, signal });
      else run();
    }
    if (!fixed) addEventListener("archivechange", reload, { signal });
    run();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [url, turn]);

  const shown = state.url === url || (keep && url) ? state : {};
  return { data: shown.data, error: shown.error, stale: state.url !== url, reload };
}

/** Several as one, whose data is the list of theirs. */
export function together(...resources) {
  return {
    data: resources.every((each) => each.data !== undefined) ? resources.map((each) => each.data) : undefined,
    error: resources.find((each) => each.error)?.error,
    reload: () => resources.forEach((each) => each.reload()),
  };
}
