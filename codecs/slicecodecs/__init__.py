"""Lossless and near-lossless codecs for stacks of medical images: arrays in, bytes out."""

from slicecodecs.errors import OptionError, StreamError
from slicecodecs.registry import CODEC_IDS
from slicecodecs.stream import decode, decode_prefix, encode

__all__ = ["CODEC_IDS", "OptionError", "StreamError", "decode", "decode_prefix", "encode"]
