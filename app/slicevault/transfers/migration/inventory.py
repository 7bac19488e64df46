"""What the source says that it has of a study, and what of that is here."""

from dataclasses import dataclass, field
from typing import Self

from slicevault.archive.handle import Archive
from slicevault.catalog import conflicts, instances
from slicevault.catalog.attributes import Level
from slicevault.transfers.migration.source import Answer, Match, Source

_ROUND = 50  # A limit on answers is nearly always a multiple of this.


@dataclass(frozen=True)
class Series:
    count: int | None
    instances: list[str]


@dataclass
class Inventory:
    count: int | None  # of the study's instances
    series: dict[str, Series] = field(default_factory=dict)
    doubt: str | None = None  # why the lists may not be whole

    @classmethod
    def counted_by(cls, source: Source, study: str) -> Self:
        wanted = "NumberOfStudyRelatedInstances"
        matches = source.ask(Level.STUDY, {"StudyInstanceUID": study}, ("StudyInstanceUID", wanted)).matches
        # Some archives list a study once for each patient that it has been filed under.
        counts = [_count_in(each, wanted) for each in matches if each["StudyInstanceUID"] == study]
        return cls(sum(filter(None, counts)) if counts and None not in counts else None)

    def list_from(self, source: Source, study: str, limit: int | None) -> None:
        """`limit` is the length at which the source is known to cut its lists of studies."""
        keys, wanted = {"StudyInstanceUID": study}, "NumberOfSeriesRelatedInstances"
        series = source.ask(Level.SERIES, keys, ("SeriesInstanceUID", wanted))
        self.doubt = _doubt_about(series, limit)
        for each in (each for each in series.matches if each["SeriesInstanceUID"]):
            images = source.ask(
                Level.IMAGE, keys | {"SeriesInstanceUID": each["SeriesInstanceUID"]}, ["SOPInstanceUID"]
            )
            uids = list(dict.fromkeys(filter(None, (image["SOPInstanceUID"] for image in images.matches))))
            self.series[each["SeriesInstanceUID"]] = Series(count := _count_in(each, wanted), uids)
            if count is None:
                self.doubt = self.doubt or _doubt_about(images, limit)
        counts = [each.count for each in self.series.values()]
        if self.count is None and None not in counts and not self.doubt:
            self.count = sum(filter(None, counts))

    @property
    def listed(self) -> set[str]:
        return {uid for each in self.series.values() for uid in each.instances}

    @property
    def total(self) -> int:
        by_series = sum(max(each.count or 0, len(each.instances)) for each in self.series.values())
        return max(self.count or 0, by_series if self.count is None else len(self.listed))


@dataclass(frozen=True)
class Holdings:
    """By SOP Instance UID, as received. A damaged instance is not here, so a good copy is fetched."""

    series_of: dict[str, str]
    in_conflict: set[str]
    size: int

    @classmethod
    def of(cls, archive: Archive, study: str, listed: set[str]) -> Self:
        with archive.catalog.read() as connection:
            found = {each.received_uid: each for each in instances.under(connection, study)}
            for uid in listed - found.keys():
                # It has been given a study of its own, or is the near-lossless one that the source got from us.
                other = instances.by_uid(connection, uid)
                if other and instances.study_named_in(connection, other) == study:
                    found[uid] = other
            held = {each.sop_instance_uid for each in conflicts.in_study(connection, study)}
        sound = {uid: each for uid, each in found.items() if not each.damage and uid not in held}
        series_of = {uid: each.series_instance_uid for uid, each in sound.items()}
        return cls(series_of, held, sum(each.size for each in sound.values()))

    @property
    def arrived(self) -> set[str]:
        return self.series_of.keys() | self.in_conflict


def _count_in(match: Match, keyword: str) -> int | None:
    """Some sources write 0 for a count that they do not keep."""
    text = match[keyword]
    return int(text) or None if text.isascii() and text.isdecimal() and len(text) < 10 else None


def _doubt_about(answer: Answer, limit: int | None) -> str | None:
    length = len(answer.matches)
    if answer.cut or not length:
        return answer.cut or "The source lists nothing in it."
    return f"A list of {length} may have been cut short." if length % _ROUND == 0 or length == limit else None
