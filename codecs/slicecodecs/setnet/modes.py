"""The two ways in which a model may code its groups."""

from slicecodecs.layout import Layout
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.network.groups import NetworkCoder
from slicecodecs.setnet.patterns.groups import PatternCoder


def coder_for(model: Model, layout: Layout) -> NetworkCoder | PatternCoder:
    if model.predictor is None:
        return PatternCoder(model.alphabet, layout)
    return NetworkCoder(model.alphabet, model.predictor, layout)
