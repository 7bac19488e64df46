"""Puts together the coder that a model describes: one of the two modes, and any stage before it."""

from slicecodecs.codec import GroupCoder
from slicecodecs.layout import Layout
from slicecodecs.setnet.centroids import CentroidCoder
from slicecodecs.setnet.model import Model, centroids_layout, staged_layout
from slicecodecs.setnet.network.groups import NetworkCoder
from slicecodecs.setnet.palette import PaletteCoder
from slicecodecs.setnet.patterns.groups import PatternCoder
from slicecodecs.setnet.plane_lists import PlaneListCoder


def coder_for(model: Model, layout: Layout) -> GroupCoder:
    staged = staged_layout(layout, model.centroids, model.palette)
    mode = (
        NetworkCoder(model.alphabet, model.predictor, staged)
        if model.predictor
        else PatternCoder(model.alphabet, staged)
    )
    if centroids := model.centroids:
        return CentroidCoder(
            centroids, coder_for(centroids.model, centroids_layout(layout, centroids.count)), mode, layout
        )
    if model.palette is not None:
        return PaletteCoder(model.palette, mode)
    return PlaneListCoder(mode, layout) if model.plane_lists else mode
