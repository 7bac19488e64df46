"""Registration by rotation, translation and scaling (section 7.4.3). It only ever moves reference images."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import kernel

ONE = 1 << 16
_GRID = 48  # Poses are compared on about this many rows and columns.
_MOST_MOVES = 16  # at each step size


class Pose(NamedTuple):
    """Pixel (y, x) of a member lies at (cos y + sin x + down, cos x - sin y + right) / ONE in the references.

    `cos` and `sin` include the scale.
    """

    cos: int = ONE
    sin: int = 0
    down: int = 0
    right: int = 0

    def inverse(self) -> "Pose":
        norm = self.cos**2 + self.sin**2
        cos, sin = self.cos * ONE**2 // norm, -self.sin * ONE**2 // norm
        return Pose(cos, sin, -(cos * self.down + sin * self.right) // ONE, (sin * self.down - cos * self.right) // ONE)

    def between(self, origin: tuple[int, int], source_origin: tuple[int, int]) -> "Pose":
        """The same pose for two tiles, each of which counts from its own top left pixel."""
        (y, x), (source_y, source_x) = origin, source_origin
        down = self.down + self.cos * y + self.sin * x - ONE * source_y
        return Pose(self.cos, self.sin, down, self.right + self.cos * x - self.sin * y - ONE * source_x)


def moved(source: NDArray[np.uint16], pose: Pose, shape: tuple[int, int]) -> NDArray[np.uint16]:
    """What each pixel of an image of this shape lies on in `source`, whose last two axes are rows and columns."""
    result = np.empty((*source.shape[:-2], *shape), np.uint16)
    for index in np.ndindex(source.shape[:-2]):
        _interpolate(source[index], *pose, result[index])
    return result


def find_pose(image: NDArray[np.uint16], standard: NDArray[np.uint16]) -> Pose:
    """Lay a plane on the standard one, by a pattern search on their mean absolute difference.

    The dissertation has a person mark three landmarks instead.
    """
    rows, columns = image.shape
    stride, radius = -(-max(rows, columns) // _GRID), max(rows, columns) // 2 + 1
    grid = image[::stride, ::stride].astype(np.int32)
    seen = np.empty(grid.shape, np.uint16)

    def pose_of(point: tuple[int, ...]) -> Pose:
        """Each coordinate is how far it moves the rim, so one step size suits all four."""
        down, right, turn, zoom = point
        cos, sin = (min(max(value // radius, -ONE // 2), ONE // 2) for value in (zoom, turn))
        y, x = rows // 2, columns // 2
        return Pose(ONE + cos, sin, down - cos * y - sin * x, right - cos * x + sin * y)

    def mismatch(point: tuple[int, ...]) -> int:
        pose = pose_of(point)
        _interpolate(standard, pose.cos * stride, pose.sin * stride, pose.down, pose.right, seen)
        return int(np.abs(grid - seen).sum())

    best: tuple[int, ...] = (0, 0, 0, 0)
    least = mismatch(best)
    for axes in (2, 4):  # Translation comes first, so that a plain shift is found exactly.
        step = ONE << max(radius.bit_length() - 3, 0)
        while step >= ONE // 4:
            for _ in range(_MOST_MOVES):
                near = [(*best[:a], best[a] + move, *best[a + 1 :]) for a in range(axes) for move in (step, -step)]
                cost, point = min((mismatch(point), point) for point in near)
                if cost >= least:
                    break
                least, best = cost, point
            step //= 2
    return pose_of(best)


@kernel()
def _interpolate(
    source: NDArray[np.uint16], cos: int, sin: int, down: int, right: int, out: NDArray[np.uint16]
) -> None:
    """Bilinear, to 1/256 of a pixel. Beyond the source's edge its nearest pixel stands in."""
    last_row, last_column = source.shape[0] - 1, source.shape[1] - 1
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            row = min(max((cos * y + sin * x + down) >> 8, 0), last_row << 8)
            column = min(max((cos * x - sin * y + right) >> 8, 0), last_column << 8)
            top, left, lower, further = row >> 8, column >> 8, row & 255, column & 255
            bottom, beside = min(top + 1, last_row), min(left + 1, last_column)
            upper_pair = (256 - further) * source[top, left] + further * source[top, beside]
            lower_pair = (256 - further) * source[bottom, left] + further * source[bottom, beside]
            out[y, x] = ((256 - lower) * upper_pair + lower * lower_pair + (1 << 15)) >> 16
