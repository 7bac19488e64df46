"""Lossless and near-lossless codecs for stacks of medical images: arrays in, bytes out."""

from slicecodecs.errors import OptionError, RecodeError, StreamError
from slicecodecs.recode.frames import join_frame, split_frame
from slicecodecs.registry import CODEC_IDS
from slicecodecs.stream import decode, decode_prefix, encode

__all__ = [
    "CODEC_IDS",
    "OptionError",
    "RecodeError",
    "StreamError",
    "decode",
    "decode_prefix",
    "encode",
    "join_frame",
    "split_frame",
]
