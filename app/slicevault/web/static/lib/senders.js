// Callers that were turned away lately. One that has given up is still listed, but no longer raises a flag.
import { useResource } from "./resource.js";
import { useMay } from "./session.js";

const RECENT_SECONDS = 86400;

export function useRecentlyRefused() {
  const { data = [] } = useResource(useMay("admin") && "api/v1/refused-senders", { every: 10 });
  return data.filter((sender) => sender.last_at > Date.now() / 1000 - RECENT_SECONDS);
}
