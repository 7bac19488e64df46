"""Which planes a plane refers to, and which of their cells the model reads.

Cells are (rows up, columns right), nearest first. A model's `Reach` says how many of each list it uses.
"""

from typing import NamedTuple

# fmt: off
OWN_CELLS = (
    (0, -1), (1, 1), (1, -1), (2, 1), (1, 3), (2, -1), (0, -3), (2, 3), (3, 1), (3, -1), (1, -3), (2, -3),
    (3, 3), (4, 1), (4, -1), (0, -5), (3, -3), (4, 3), (2, 5), (1, -5), (5, 1), (5, -1), (3, 5), (2, -5),
    (4, -3), (5, 3), (6, 1), (6, -1), (3, -5), (4, 5), (5, -3), (6, 3), (4, -5), (5, 5), (6, -3), (2, 7),
    (7, 1), (7, -1), (8, 1), (8, -1), (0, -7), (1, -7), (9, 1), (9, -1), (10, 1), (10, -1), (7, 3), (8, 3),
    (11, 1), (11, -1), (12, 1), (12, -1), (9, 3), (10, 3), (13, 1), (14, 1),
)
REFERENCE_CELLS = (
    (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1), (2, 1), (-2, 1), (0, 3), (1, 3), (-1, 3), (2, -1),
    (-2, -1), (3, 1), (2, 3), (-2, 3), (3, -1), (0, -3), (1, -3), (-1, -3), (3, 3), (2, -3), (4, 1), (4, -1),
)
# fmt: on


class Reach(NamedTuple):
    """Numbers of cells in the plane itself, in its first reference and in its second."""

    own: int
    first: int
    second: int

    def cells(self, references: int = 2) -> list[tuple[int, int, int]]:
        """(plane, up, right), where plane 0 is the one being coded."""
        lists = OWN_CELLS[: self.own], REFERENCE_CELLS[: self.first], REFERENCE_CELLS[: self.second]
        return [(plane, *cell) for plane in range(references + 1) for cell in lists[plane]]


MOST_TAPS = Reach(len(OWN_CELLS), len(REFERENCE_CELLS), len(REFERENCE_CELLS))
MOST_INPUTS = MOST_TAPS._replace(own=36)  # The history of errors is six rows deep.


class Role(NamedTuple):
    """Planes of one role share their linear taps."""

    sample: int
    distances: tuple[int, ...]  # how many planes back each reference is

    @classmethod
    def of(cls, plane: int, samples: int, depth: int) -> "Role":
        """A group's planes are numbered by slice, then by sample. Other colours tell more than other slices."""
        sample = plane % samples
        wanted = [*range(1, sample + 1), samples, 2 * samples]
        return cls(sample, tuple(distance for distance in wanted[:depth] if distance <= plane))


def roles_in_group(slices: int, samples: int, depth: int) -> list[Role]:
    """In the order in which they first appear."""
    return list(dict.fromkeys(Role.of(plane, samples, depth) for plane in range(slices * samples)))
