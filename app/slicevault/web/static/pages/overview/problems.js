// What is wrong, the worst first, each with its remedy.
import { bytes, duration, plural } from "../../lib/format.js";

const WARNING_DAYS = 30;
const ATTENTION = { href: "#/attention", verb: "Review" };
const MORE_ROOM = "Enlarge the disk that holds the data folder, or delete studies that you no longer need.";

export function problemsOf(stats, health, { disk, checks }, refused, unready) {
  const days = disk.days_until_full;
  const full = disk.free_bytes < disk.reserved_bytes;
  return [
    stats.damaged_instances && {
      tone: "bad",
      title: `${plural(stats.damaged_instances, "instance is", "instances are")} damaged`,
      remedy: "Send good copies again from the PACS or a backup. Each one replaces its damaged twin.",
      ...ATTENTION,
    },
    full && {
      tone: "bad",
      title: `New images are being refused: only ${bytes(disk.free_bytes)} of disk is free`,
      remedy: MORE_ROOM,
    },
    unready &&
      !full && {
        tone: "bad",
        title: "New images cannot be stored",
        remedy: `Check the archive's storage. It reports: ${unready.message}`,
      },
    !health.roles.listener && {
      tone: "bad",
      title: "The DICOM listener is not running",
      remedy: "Scanners cannot send. If this lasts more than a minute, read the server's log and restart it.",
    },
    !health.roles.worker &&
      checks.last_at && {
        tone: "warn",
        title: "No worker has reported lately",
        remedy:
          "New images are safe, and wait to be packed. If this lasts more than a few minutes, read the server's log.",
      },
    !health.roles.worker &&
      !checks.last_at && {
        tone: "wait",
        title: "Waiting for a worker",
        remedy:
          "Its first start compiles the codecs. You can send images meanwhile. If this lasts, read the server's log.",
      },
    !stats.damaged_instances &&
      checks.damaged_packs && {
        tone: "warn",
        title: `${plural(checks.damaged_packs, "pack")} failed a check`,
        remedy: "Parity saved every instance, and a worker will write each pack anew. Have the disk examined.",
        ...ATTENTION,
      },
    stats.failed_jobs && {
      tone: "warn",
      title: `${plural(stats.failed_jobs, "job has", "jobs have")} failed`,
      remedy: "A job that fails changes no image. Remove the cause, then retry.",
      href: "#/jobs?state=failed",
      verb: "See why",
    },
    !full &&
      days !== null &&
      days < WARNING_DAYS && {
        tone: "warn",
        title: `The disk will be full in about ${duration(days * 86400)}`,
        remedy: MORE_ROOM,
      },
    health.oldest_check_seconds > 1.5 * 86400 * checks.every_days + 3600 && {
      tone: "warn",
      title: `A pack has gone unchecked for ${duration(health.oldest_check_seconds)}`,
      remedy: "The scrub is behind. Raise scrub_megabytes_per_second, or run slicevault verify.",
    },
    stats.conflicts && {
      tone: "warn",
      title: `${plural(stats.conflicts, "object")} came under the UID of a different one`,
      remedy: "Both versions are kept until you choose between them.",
      ...ATTENTION,
    },
    refused.length && {
      tone: "warn",
      title: `${plural(refused.length, "sender was", "senders were")} turned away in the last day`,
      remedy: "Allow those that you know, and have them send again.",
      ...ATTENTION,
    },
  ].filter(Boolean);
}
