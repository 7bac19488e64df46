"""Lets one kernel both encode and decode: each function here writes its value, or reads one in its place."""

from typing import NamedTuple

from slicecodecs.coding.decisions import DecisionModels, decode_decision, encode_decision
from slicecodecs.coding.quantiser import quantise, reconstruct
from slicecodecs.coding.range_coder import Coder
from slicecodecs.coding.residuals import (
    ResidualModels,
    decode_residual,
    decode_unsigned,
    encode_residual,
    encode_unsigned,
)
from slicecodecs.jit import inline


class Channel(NamedTuple):
    """The arithmetic coder and its models for one group, in either direction."""

    coder: Coder
    residuals: ResidualModels
    repeats: DecisionModels
    encoding: bool
    max_error: int
    peak: int


@inline
def code_unsigned(channel: Channel, context: int, symbol: int) -> int:
    if channel.encoding:
        encode_unsigned(channel.coder, channel.residuals, context, symbol)
        return symbol
    return decode_unsigned(channel.coder, channel.residuals, context)


@inline
def code_integer(channel: Channel, context: int, value: int) -> int:
    if channel.encoding:
        encode_residual(channel.coder, channel.residuals, context, value)
        return value
    return decode_residual(channel.coder, channel.residuals, context)


@inline
def code_level(channel: Channel, context: int, level: int, prediction: int) -> tuple[int, int]:
    """The quantiser in the loop. Returns the decoded level, and the size of its residual in quantiser steps."""
    prediction = min(max(prediction, 0), channel.peak)
    index = quantise(level - prediction, channel.max_error) if channel.encoding else 0
    index = code_integer(channel, context, index)
    return reconstruct(prediction, index, channel.max_error, channel.peak), abs(index)


@inline
def code_repeat(channel: Channel, context: int, level: int, neighbour: int) -> bool:
    """Where all its neighbours are equal, one decision says whether a sample takes their level too."""
    if channel.encoding:
        repeats = abs(level - neighbour) <= channel.max_error
        encode_decision(channel.coder, channel.repeats, context, int(repeats))
        return repeats
    return decode_decision(channel.coder, channel.repeats, context) == 1
