"""Where each plane of a group lies in the history, and where it finds its neighbours from a pixel's own place."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.setnet.neighbours import Reach, Role
from slicecodecs.setnet.network.history import ERRORS, PIXELS, offset, plane_extent
from slicecodecs.setnet.network.wavefront import Wavefront


class Stencil(NamedTuple):
    start: int  # the plane's first record
    first: int  # how far from it the first reference is
    role: int  # a pair that tells the network the plane's role
    taps: NDArray[np.int32]  # pairs in Q12, which sum to one
    tap_cells: NDArray[np.int32]
    error_cells: NDArray[np.int32]
    pixel_cells: NDArray[np.int32]
    pixel_planes: NDArray[np.int32]  # where the plane of each pixel cell is: 0 for this one


class Stencils(NamedTuple):
    """The stencils of a group, end to end, since one kernel walks all its planes."""

    words: NDArray[np.int32]
    bounds: NDArray[np.int64]  # six to a plane: where its three numbers start, and then each of its lists
    history_words: int


def stencils_for(
    roles: list[Role], taps: dict[Role, NDArray[np.int16]], reaches: tuple[Reach, Reach, Reach], front: Wavefront
) -> Stencils:
    """The reaches are those of the taps, the errors and the pixels."""
    # Planes take turns in a ring of slots. One more stays blank, and stands in for missing references.
    slots = 1 + max(max(role.distances, default=0) for role in roles)
    start, size = plane_extent(front)
    lists = []
    for number, role in enumerate(roles):
        slot = number % slots
        references = [*((number - distance) % slots for distance in role.distances), slots, slots][:2]
        planes, weights = [(other - slot) * size for other in (slot, *references)], taps[role].astype(np.int32)
        lists += [
            [slot * size + start, planes[1], 256 * (2 - len(role.distances)) | 256 * role.sample << 16],
            # The nearest taps go last: the others need not wait for the step before.
            (weights[::2] & 0xFFFF | weights[1::2] << 16).tolist()[::-1],
            _places(reaches[0].cells(len(role.distances)), planes, PIXELS)[::-1],
            _places(reaches[1].cells(), planes, ERRORS),
            _places(reaches[2].cells(), planes, PIXELS),
            [planes[plane] for plane, _, _ in reaches[2].cells()],
        ]
    words = np.array([word for each in lists for word in each], np.int32)
    return Stencils(words, np.cumsum([0, *map(len, lists)]), (slots + 1) * size)


def _places(cells: list[tuple[int, int, int]], planes: list[int], field: int) -> list[int]:
    return [planes[plane] + field + offset(up, right) for plane, up, right in cells]


@inner
def stencil_of(stencils: Stencils, plane: int) -> Stencil:
    words, at = stencils.words, stencils.bounds[6 * plane :]
    start, first, role = words[at[0]], words[at[0] + 1], words[at[0] + 2]
    taps, tap_cells = words[at[1] : at[2]], words[at[2] : at[3]]
    return Stencil(
        start, first, role, taps, tap_cells, words[at[3] : at[4]], words[at[4] : at[5]], words[at[5] : at[6]]
    )
