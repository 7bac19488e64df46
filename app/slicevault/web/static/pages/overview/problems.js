// What is wrong, the worst first, each with its remedy. archive/monitoring/problems.py has the same list for `status`.
import { bytes, duration, moment, plural } from "../../lib/format.js";

const WARNING_DAYS = 30;
const RECOVERY_NOTICE_DAYS = 7;
const ATTENTION = { href: "#/attention", verb: "Review" };
const MORE_ROOM = "Enlarge the disk that holds the data folder, or delete studies that you no longer need.";

export function problemsOf(stats, health, { disk, checks }, refused, unready) {
  const days = disk.days_until_full;
  const recovery = health.last_recovery;
  const full = disk.free_bytes < disk.reserved_bytes;
  return [
    stats.damaged_instances && {
      tone: "bad",
      title: `${plural(stats.damaged_instances, "instance is", "instances are")} damaged`,
      remedy: "Send good copies again from the PACS or a backup. Each one replaces its damaged twin.",
      ...ATTENTION,
    },
    stats.mixed_studies && {
      tone: "bad",
      title: `${plural(stats.mixed_studies, "study lists", "studies list")} images of more than one patient`,
      remedy: "Say whether they are the same person, or give the other patient a study of their own.",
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
    health.mirror?.problem && {
      tone: "bad",
      title: `The mirror is down, and is ${plural(stats.mirror_backlog, "object")} behind`,
      remedy: `New images have one copy, and get no storage commitment. It reports: ${health.mirror.problem}`,
    },
    health.is_catching_up && {
      tone: "wait",
      title: "The catalog is catching up with storage",
      remedy: "It is behind, as after a restore or a failover. Until it has caught up, some images may not be listed.",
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
        remedy: "Every instance can still be read, and a worker will write each pack anew. Have the disk examined.",
        ...ATTENTION,
      },
    stats.unreadable_objects && {
      tone: "warn",
      title: `${plural(stats.unreadable_objects, "object")} in storage cannot be read or removed`,
      remedy: "They are left where they are. Run slicevault verify to have them named, with the cause for each.",
    },
    Date.now() / 1000 - recovery?.at < RECOVERY_NOTICE_DAYS * 86400 && {
      tone: "warn",
      title: `The catalog caught up with storage on ${moment(recovery.at)}`,
      remedy:
        `It got back ${plural(recovery.instances, "instance")} and ${plural(recovery.deletions, "deletion")}. ` +
        "If it was restored or failed over, check the tokens and peers: storage does not hold those.",
    },
    stats.failing_destinations && {
      tone: "warn",
      title: `Deliveries to ${plural(stats.failing_destinations, "destination")} are failing`,
      remedy: "They stay in the queue, and are tried again.",
      href: "#/sending",
      verb: "See why",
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
      title: `${plural(stats.conflicts, "object is", "objects are")} in conflict with what is stored`,
      remedy: "They came under the UID of a different one, or in another patient's study, and are kept until you choose.",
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
