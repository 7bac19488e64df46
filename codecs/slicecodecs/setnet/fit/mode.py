"""Chooses between the two modes, by a trial where the look of the set leaves it in doubt."""

from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.looks import Look, look_of
from slicecodecs.setnet.fit.plans import plan_for
from slicecodecs.setnet.fit.predictor import fit_predictor
from slicecodecs.setnet.fit.survey import survey, survey_for_patterns
from slicecodecs.setnet.fit.trial import TRIAL_SAMPLES, estimated_size
from slicecodecs.setnet.model import Model

_FEWEST_FOR_NETWORK = 2048  # samples; fewer cannot pay for its weights
_MOST_ALWAYS_TRIED = 1 << 15  # samples; the pattern mode is quick enough on these, and has no weights to pay for
_MOST_SCREEN_LEVELS = 1024
_LEAST_COPIES = 0.2
_SURELY_PATTERNS, _MOST_LABELS = 0.95, 32  # a share of repeats, and a number of levels
# The pattern mode is many times slower. For each effort: the share of repeats at which it gets a trial, and the most
# that it may take of the network's size in a set small enough for time not to matter, and in a larger one.
_TERMS = {"fast": (0.85, 0.9, 0.6), "default": (0.4, 0.98, 0.9), "max": (0.15, 1.0, 0.98)}


def choose_mode(volume: Block, layout: Layout, group_slices: int, effort: str) -> Model:
    look = look_of(volume)
    if volume.size < _FEWEST_FOR_NETWORK or (look.levels <= _MOST_LABELS and look.repeats > _SURELY_PATTERNS):
        return Model(group_slices, survey_for_patterns(volume, layout), None)
    copied = look.copies > _LEAST_COPIES  # as in enlargements and test cards
    network = fit_network(volume, layout, group_slices, effort, hurry=not copied)
    least_repeats, small_margin, large_margin = _TERMS[effort]
    if volume.size <= _MOST_ALWAYS_TRIED:
        margin = 1.0
    elif copied or _telling_repeats(look, network.alphabet) >= least_repeats:
        margin = small_margin if volume.size <= TRIAL_SAMPLES else large_margin
    else:
        return network
    patterns = Model(group_slices, survey_for_patterns(volume, layout), None)
    smaller = estimated_size(patterns, volume, layout) < margin * estimated_size(network, volume, layout)
    return patterns if smaller else network


def fit_network(volume: Block, layout: Layout, group_slices: int, effort: str, hurry: bool = True) -> Model:
    alphabet, plan = survey(volume, layout), plan_for(effort, layout, hurry)
    return Model(group_slices, alphabet, fit_predictor(volume, layout, alphabet, group_slices, plan))


def _telling_repeats(look: Look, alphabet: Alphabet) -> float:
    """Deep images repeat by chance, and in their padding."""
    if alphabet.top_rank <= _MOST_SCREEN_LEVELS:
        return look.repeats
    padded = 0 if alphabet.padding is None else float(alphabet.padding.mean())
    return 2 * (look.repeats - padded) / (1 - padded) - 1
