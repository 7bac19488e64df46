"""Scales the survey and the trials up to the whole folder, and says how far off that may be.

The survey gives each kind's size as JPEG-LS, from many files. The few trials give only the ratio of a pack to that,
which varies much less between studies than the ratio to the present size does.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from slicevault.archive.estimating.listing import Listing
from slicevault.archive.estimating.survey import Kind, Sampled, Survey, Surveyed
from slicevault.archive.estimating.trial_packs import Trial

# Standard deviations, as shares. The first is assumed until trials show it, and counts as two of them.
_BETWEEN_SETS, _ASSUMED_TRIALS = 0.35, 2
_OF_EXCERPT, _OF_METHOD, _OF_PARTIAL_SERIES = 0.025, 0.01, 0.15
_UNTRIED_RATIOS = {True: 0.8, False: 0.9}  # by `is_converted`, if no such file was tried at all
DEVIATIONS = 2  # for about 95%


@dataclass(frozen=True)
class Sizes:
    present: float
    jpeg_ls: float
    packed: float
    margin: float  # of `packed`, in bytes
    is_tried: bool  # Otherwise `packed` goes by trials of other kinds.


@dataclass(frozen=True, eq=False)
class _Ratio:
    mean: float
    error: float  # of the mean, as a share. All files that go by it are off together.
    spread: float = 0  # between sets, as a share. Each of them is off on its own.


class Projection:
    def __init__(self, listing: Listing, survey: Survey, trials: Sequence[Trial]) -> None:
        files = survey.files
        self._listing, self._files, self._shares, self._trials = listing, files, survey.shares, trials
        self._weights = _sums((each.file.kind, each.stands_for * each.file.jpeg_ls) for each in files)
        self._pools: dict[tuple[Trial, ...], _Ratio] = {}
        self._tried: dict[Path, _Ratio] = {}
        for trial in trials:
            self._tried |= dict.fromkeys(trial.paths, _Ratio(trial.ratio, _OF_EXCERPT * trial.is_excerpt))
        self._ratios = {each: self._tried.get(each.file.path) or self._ratio_like(each.file) for each in files}

    def kinds(self) -> list[Kind]:
        """The largest first."""
        sizes = _sums((each.file.kind, each.stands_for * each.file.size) for each in self._files)
        return sorted({each.file.kind for each in self._files}, key=lambda kind: (-sizes[kind], kind))

    def _ratio_like(self, file: Surveyed) -> _Ratio:
        alike = [each for each in self._trials if each.file.is_converted == file.is_converted]
        same_modality = [each for each in alike if each.file.kind.modality == file.kind.modality]
        pool = tuple([each for each in same_modality if each.file.kind == file.kind] or same_modality or alike)
        if not pool:
            return _UNTRIED[file.is_converted]
        if pool not in self._pools:
            # A kind counts by its size, so that a few small reports do not speak for everything.
            counts = _sums((each.file.kind, 1) for each in pool)
            weights = [self._weights[each.file.kind] / counts[each.file.kind] for each in pool]
            shares = [weight / sum(weights) for weight in weights]
            mean = sum(share * each.ratio for share, each in zip(shares, pool, strict=True))
            seen = sum(share * (each.ratio / mean - 1) ** 2 for share, each in zip(shares, pool, strict=True))
            count = 1 / sum(share**2 for share in shares)
            spread = math.sqrt((_ASSUMED_TRIALS * _BETWEEN_SETS**2 + count * seen) / (_ASSUMED_TRIALS + count - 1))
            self._pools[pool] = _Ratio(mean, spread / math.sqrt(count), spread)
        return self._pools[pool]

    def sizes_of(self, kinds: set[Kind]) -> Sizes:
        own = [each for each in self._files if each.file.kind in kinds]
        packed = {each: each.stands_for * each.file.jpeg_ls * self._ratios[each].mean for each in own}
        present, total = sum(each.stands_for * each.file.size for each in own), sum(packed.values())
        trials = [each for each in self._trials if each.file.kind in kinds] or self._trials
        partial = sum(each.is_partial for each in trials) / (len(trials) or 1)
        # Means rest on the same few trials, of the larger sets, so they are taken to be off together.
        errors = ((self._tried.get(each.file.path), size * self._ratios[each].error) for each, size in packed.items())
        variance = (
            _squares(_sums(errors))
            + _squares(_sums((each.file.key, size * self._ratios[each].spread) for each, size in packed.items()))
            + total**2 * (_OF_METHOD**2 + (_OF_PARTIAL_SERIES * partial) ** 2)
            + self._variance_of_sample(packed)
        )
        return Sizes(
            present=present,
            jpeg_ls=sum(each.stands_for * each.file.jpeg_ls for each in own),
            packed=total,
            margin=DEVIATIONS * math.sqrt(variance),
            is_tried=any(each.file.path in self._tried for each in own),
        )

    def _variance_of_sample(self, packed: dict[Sampled, float]) -> float:
        """Of drawing these files and not others and, if not all were listed, these folders and not others."""
        listing, total = self._listing, sum(packed.values())
        ratio, by_path = total / listing.size, {each.file.path: size for each, size in packed.items()}
        residuals = {each: by_path.get(each.path, 0) - ratio * each.size for each in self._shares}
        of_files = sum(each.doubt * residual**2 for each, residual in residuals.items())
        if listing.is_whole:
            return of_files
        of_folders = _squares(_sums((each.path.parent, residual) for each, residual in residuals.items()))
        return max(of_files, of_folders) + ratio**2 * listing.variance


_UNTRIED = {key: _Ratio(mean, _BETWEEN_SETS, _BETWEEN_SETS) for key, mean in _UNTRIED_RATIOS.items()}


def _sums(pairs: Iterable[tuple[Hashable, float]]) -> dict[Hashable, float]:
    sums: dict[Hashable, float] = defaultdict(float)
    for key, value in pairs:
        sums[key] += value
    return sums


def _squares(sums: dict[Hashable, float]) -> float:
    return sum(value**2 for value in sums.values())
