"""What a migration needs of the archive that it pulls from. Nothing here changes that archive."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from slicevault.catalog.attributes import Level

Match = dict[str, str]  # keyword -> value

MOST_MATCHES = {Level.STUDY: 10_000, Level.SERIES: 100_000, Level.IMAGE: 1_000_000}  # Past these, we cut an answer.
_NO_STUDY = {"StudyInstanceUID": "2.25.0", "StudyDate": "19000101"}


class SourceDownError(Exception):
    """No study is to blame, so all of them wait. The message is a sentence for the admin."""


class SetUpError(SourceDownError):
    """The source does not know us, or we do not know it. Waiting will help only if it has worked before."""


@dataclass(frozen=True)
class Answer:
    matches: list[Match] = field(default_factory=list)
    cut: str | None = None  # why it is known not to be whole


@dataclass(frozen=True)
class Part:
    """A study, a series of it, or some instances of that."""

    study: str
    series: str | None = None
    instances: Sequence[str] = ()


class Source(ABC):
    """For one thread. Every method raises SourceDownError."""

    def ask(self, level: Level, keys: Mapping[str, str], wanted: Sequence[str]) -> Answer:
        """A source that fails even the simplest query is down, and has said nothing about this one."""
        answer = self.find(level, keys, wanted)
        if answer.cut and not answer.matches and (cause := self.find(Level.STUDY, _NO_STUDY, ()).cut):
            raise SourceDownError(cause)
        return answer

    @abstractmethod
    def find(self, level: Level, keys: Mapping[str, str], wanted: Sequence[str]) -> Answer: ...

    @abstractmethod
    def fetch(self, part: Part, on_count: Callable[[int], None]) -> str | None:
        """Returns what went wrong, if anything. `on_count` is told how many instances the source has of the part."""

    @abstractmethod
    def close(self) -> None:
        """It can be used again afterwards."""
