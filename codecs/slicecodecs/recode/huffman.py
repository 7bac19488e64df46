"""The Huffman tables of lossless JPEG (T.81 annex C), whose symbols are the categories of table H.2."""

import functools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.recode.markers import HUFFMAN_TABLES, Scan

CATEGORIES = 17
LONGEST_CODE = 16
CODE, LENGTH = range(2)


def codes_for(scan: Scan) -> NDArray[np.int64]:
    """For each component of the scan and each category, the code and its length. That is 0 if it has no code."""
    tables = {}
    for segment in (segment for marker, segment in scan.tables if marker == HUFFMAN_TABLES):
        at = 0
        while at + LONGEST_CODE < len(segment):
            end = at + 1 + LONGEST_CODE + sum(segment[at + 1 : at + 1 + LONGEST_CODE])
            tables[segment[at]], at = segment[at + 1 : end], end
    if any(selector >> 4 not in tables for selector in scan.selectors):
        raise RecodeError("The frame lacks a Huffman table that it uses.")
    return np.stack([_codes(tables[selector >> 4]) for selector in scan.selectors])


def decoding_tables(codes: NDArray[np.int64]) -> NDArray[np.int8]:
    """For each component, the category that each 16 bits start with, or -1."""
    categories = np.full((len(codes), 1 << LONGEST_CODE), -1, np.int8)
    for component, category in zip(*np.nonzero(codes[..., LENGTH]), strict=True):
        code, length = codes[component, category]
        categories[component, code << LONGEST_CODE - length : code + 1 << LONGEST_CODE - length] = category
    return categories


@functools.lru_cache(64)
def _codes(table: bytes) -> NDArray[np.int64]:
    """Figures C.1 to C.3."""
    codes, code, at = np.zeros((CATEGORIES, 2), np.int64), 0, LONGEST_CODE
    for length, count in enumerate(table[:LONGEST_CODE], 1):
        for symbol in table[at : at + count]:
            if code >> length:
                raise RecodeError("A Huffman table of the frame has more codes than fit.")
            if symbol < CATEGORIES and not codes[symbol, LENGTH]:
                codes[symbol] = code, length
            code += 1
        code, at = 2 * code, at + count
    return codes
