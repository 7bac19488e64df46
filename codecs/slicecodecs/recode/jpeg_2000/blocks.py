"""Tier-1 coding (T.800 annex D): each code-block's passes, as one codeword segment or several."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.recode.jpeg_2000 import mq_coder, passes
from slicecodecs.recode.jpeg_2000.geometry import BLOCK_STYLE, COMPONENT, HEIGHT, LEFT, ORIENTATION, TOP, WIDTH
from slicecodecs.recode.jpeg_2000.mq_coder import CONTEXTS, UNIFORM, Bytes
from slicecodecs.recode.jpeg_2000.passes import AREA, BORDERED_AREA, CLEANUP, FACTS, LIST_BYTES, PROPAGATION, Work
from slicecodecs.threads import share, spans

BYPASS, RESET, TERMINATE_ALL, CAUSAL, SEGMENTATION_SYMBOLS = 1, 2, 4, 8, 32  # Table A.19
PLANES, PASSES = range(2)  # the columns of `depths`
ALL = -1  # in `depths`: as many as the coefficients need
MOST_PLANES_CODED = 30

_FIRST_RAW_PASS = 10
_SHARE_BLOCKS = 32


class Coded(NamedTuple):
    codes: Bytes
    segments: NDArray[np.int64]  # the start and end of each, in `codes`
    first_segments: NDArray[np.int64]  # of each block


def code_blocks(
    coefficients: NDArray[np.int32], blocks: NDArray[np.int64], depths: NDArray[np.int64], ending: int
) -> Coded:
    """`depths` has each block's bit-planes and passes. ALL is replaced by the number."""
    parts = share(
        lambda span: _code(coefficients, blocks[span], depths[span], ending), spans(len(blocks), _SHARE_BLOCKS)
    )
    starts = np.cumsum([0, *(len(codes) for codes, _, _ in parts)])
    counts = np.concatenate([counts for _, _, counts in parts])
    return Coded(
        codes=np.concatenate([codes for codes, _, _ in parts]),
        segments=np.concatenate([part[1] + start for part, start in zip(parts, starts, strict=False)]),
        first_segments=np.cumsum(counts) - counts,
    )


@inner
def ends_segment(number: int, style: int) -> bool:
    """Tables D.8 and D.9. A block's last pass does so too."""
    is_bypassed = style & BYPASS != 0 and number >= _FIRST_RAW_PASS - 1
    return style & TERMINATE_ALL != 0 or (is_bypassed and (number + 2) % 3 != PROPAGATION)


@kernel(no_cfunc_wrapper=True)
def _code(
    coefficients: NDArray[np.int32], blocks: NDArray[np.int64], depths: NDArray[np.int64], ending: int
) -> tuple[Bytes, NDArray[np.int64], NDArray[np.int64]]:
    """Returns the codes, their segments, and the number of segments in each block."""
    work = Work(
        np.empty(AREA, np.int32),
        np.empty(BORDERED_AREA, np.uint8),
        np.zeros(BORDERED_AREA, np.int8),
        np.empty(FACTS * AREA, np.uint8),
        np.empty(3 * LIST_BYTES, np.uint8),
    )
    states, codes = np.empty(CONTEXTS, np.int64), np.empty(len(blocks) * AREA, np.uint8)
    segments, counts = np.empty((len(blocks) * 3 * MOST_PLANES_CODED, 2), np.int64), np.zeros(len(blocks), np.int64)
    at = finished = 0
    for index in range(len(blocks)):
        block, depth = blocks[index], depths[index]
        width, height, style = block[WIDTH], block[HEIGHT], block[BLOCK_STYLE]
        rows = coefficients[block[COMPONENT]][block[TOP] : block[TOP] + height]
        needed = passes.load(
            rows, block[LEFT], width, MOST_PLANES_CODED if depth[PLANES] == ALL else depth[PLANES], work
        )
        if depth[PLANES] == ALL:
            depth[PLANES], depth[PASSES] = needed, max(0, 3 * needed - 2)
        if depth[PASSES]:
            passes.survey(work, width, height, block[ORIENTATION], style & CAUSAL != 0)

        is_new, ends, registers = True, (0, 0, 0), (0, 0, 0, 0)
        for number in range(depth[PASSES]):
            kind = (number + 2) % 3
            if not number or kind == PROPAGATION:
                ends = passes.list_decisions(work, width, height, depth[PLANES] - (number + 2) // 3)
            end = ends[kind]
            if kind == CLEANUP and style & SEGMENTATION_SYMBOLS:  # D.5
                for value in (1, 0, 1, 0):
                    work.lists[end], end = 2 * UNIFORM + value, end + 1
            decisions = work.lists[kind * LIST_BYTES : end]
            while len(codes) < max(at, registers[3]) + 3 * len(decisions) + 16:
                codes = np.concatenate((codes, codes))
            if not number or style & RESET:
                mq_coder.reset(states)

            is_raw = style & BYPASS != 0 and number >= _FIRST_RAW_PASS and kind != CLEANUP
            if is_new:
                registers = mq_coder.start_raw(at) if is_raw else mq_coder.start(codes, at)
            if is_raw:
                registers = mq_coder.encode_raw(decisions, codes, registers)
            else:
                registers = mq_coder.encode(decisions, states, codes, registers)
            is_new = ends_segment(number, style) or number == depth[PASSES] - 1
            if is_new:
                segments[finished, 0] = at + 1
                at = mq_coder.finish_raw(codes, registers) if is_raw else mq_coder.finish(codes, registers, ending)
                segments[finished, 1], finished = at, finished + 1
                counts[index] += 1
    return codes[:at], segments[:finished].copy(), counts
