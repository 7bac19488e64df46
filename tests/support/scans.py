"""One noisy scan, reconstructed in several ways."""

import numpy as np

from tests.codecs.volumes import phantom
from tests.support.objects import new_uid, series


def smoothed(volume):
    edged = np.pad(volume, ((0, 0), (1, 1), (1, 1)), "edge")
    return (4 * volume + edged[:, :-2, 1:-1] + edged[:, 2:, 1:-1] + edged[:, 1:-1, :-2] + edged[:, 1:-1, 2:]) / 8


def reconstructions(shape=(12, 96, 96), seed=0):
    """Soft, medium and sharp."""
    scan = smoothed(phantom(shape, seed=seed, noise=60).astype(float))
    soft = smoothed(scan)
    return [each.round().astype(np.int16) for each in (soft, scan, 2 * scan - soft)]


def study_of(*volumes, **attributes):
    """A series for each volume, all at the same places."""
    shared = {"StudyInstanceUID": new_uid(), "FrameOfReferenceUID": new_uid(), "PixelSpacing": [0.7, 0.7]}
    return [series(volume, SeriesNumber=number, **shared | attributes) for number, volume in enumerate(volumes, 1)]
