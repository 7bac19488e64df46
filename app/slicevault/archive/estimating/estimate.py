"""`estimate`: shares the time between listing, surveying and trial packs."""

import math
import random
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from slicevault.archive.estimating.listing import Listing, list_folder
from slicevault.archive.estimating.neighbours import Neighbours
from slicevault.archive.estimating.projection import DEVIATIONS, Projection, Sizes
from slicevault.archive.estimating.survey import CONTAINER, Kind, Sampled, Survey, Surveyed, survey
from slicevault.archive.estimating.trial_packs import Trial, try_packing
from slicevault.archive.packing.codec_warmup import RECIPES, compile_kernels
from slicevault.archive.packing.rule_matching import DEFAULT_RULE
from slicevault.archive.tally import Progress
from slicevault.archive.user_folders import FolderError, require_existing
from slicevault.dicom.file.transfer_syntaxes import REBUILT_FROM_SAMPLES

_MOST_KINDS = 20
_LISTING, _SURVEY = 0.2, 0.2  # shares of the time. Trials get the rest.
_FINDING_SECONDS, _TRIAL_SECONDS = 4, 20  # the most for one trial, for each minute or less that there is in all


@dataclass(frozen=True)
class Estimate:
    kinds: dict[Kind, Sizes]
    rest: Sizes | None  # the smallest kinds together, if there are many
    total: Sizes
    listing: Listing
    listing_margin: float  # as a share of the present size
    survey: Survey
    trials: list[Trial]


def estimate(folder: Path, seconds: float, progress: Progress, chance: random.Random | None = None) -> Estimate:
    """Compiling kernels, which is done once, comes on top of the time. Raises FolderError."""
    require_existing(folder)
    if not folder.is_dir():
        raise FolderError(f"{folder} is not a folder.")
    chance, started = chance or random.Random(), time.monotonic()

    def tick() -> None:
        progress(min(math.ceil(seconds), round(time.monotonic() - started)), math.ceil(seconds))

    listing = list_folder(str(folder), _LISTING * seconds, chance)
    tick()
    found = survey(listing, time.monotonic() + _SURVEY * seconds)
    if not found.files:
        raise FolderError(_why_nothing(folder, listing, found))
    spent = time.monotonic() - started
    is_compressed = any(each.file.kind.transfer_syntax in REBUILT_FROM_SAMPLES for each in found.files)
    compile_kernels({DEFAULT_RULE.codec, RECIPES} if is_compressed else {DEFAULT_RULE.codec})
    started = time.monotonic() - spent

    trials = _run_trials(folder, found, seconds, started + seconds, chance, tick)
    projection = Projection(listing, found, trials)
    kinds = projection.kinds()
    return Estimate(
        kinds={kind: projection.sizes_of({kind}) for kind in kinds[:_MOST_KINDS]},
        rest=projection.sizes_of(set(kinds[_MOST_KINDS:])) if kinds[_MOST_KINDS:] else None,
        total=projection.sizes_of(set(kinds)),
        listing=listing,
        listing_margin=DEVIATIONS * math.sqrt(listing.variance) / listing.size,
        survey=found,
        trials=trials,
    )


def _run_trials(
    folder: Path,
    found: Survey,
    seconds: float,
    end: float,
    chance: random.Random,
    tick: Callable[[], None],
) -> list[Trial]:
    trials, patience, started = list[Trial](), max(1, seconds / 60), time.monotonic()
    for count, file in enumerate(_files_to_try(found.files, trials, chance)):
        now = time.monotonic()
        if count and now + (now - started) / count > end:
            break
        neighbours = Neighbours(folder, file, found, until=now + patience * _FINDING_SECONDS)
        if trial := try_packing(file, neighbours, until=now + patience * _TRIAL_SECONDS):
            trials.append(trial)
        tick()
    return trials


def _files_to_try(files: list[Sampled], trials: list[Trial], chance: random.Random) -> Iterator[Surveyed]:
    """From the kind with the most bytes that no trial has covered for each trial that it has had, and then by size."""
    left: dict[Kind, dict[Surveyed, float]] = defaultdict(dict)
    for each in files:
        left[each.file.kind][each.file] = each.stands_for * each.file.jpeg_ls
    tries = Counter[Kind]()
    while left := {kind: own for kind, own in left.items() if own}:
        kind = max(left, key=lambda kind: sum(left[kind].values()) / (1 + tries[kind]))
        [file] = chance.choices(list(left[kind]), list(left[kind].values()))
        tries[kind] += 1
        yield file
        done = {file.path, *(trials[-1].paths if trials else ())}
        left = {kind: {each: size for each, size in own.items() if each.path not in done} for kind, own in left.items()}


def _why_nothing(folder: Path, listing: Listing, found: Survey) -> str:
    if listing.unreadable and not listing.seen:
        return f"{folder}, or all that is in it, cannot be read."
    where = folder if found.has_all else f"the part of {folder} that there was time for"
    hint = " ZIP, tar and compressed files are not opened: unpack some first." if CONTAINER in found.left_out else ""
    return f"There is no DICOM file in {where}.{hint}"
