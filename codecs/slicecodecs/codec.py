"""The interface that every codec implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.layout import Box, Layout

# C-contiguous, shaped (slices, samples, rows, columns), with values from 0 to the layout's peak.
Block: TypeAlias = NDArray[np.uint16]


@dataclass(frozen=True)
class NoOptions:
    pass


class GroupCoder(Protocol):
    """A stage within a codec. Its methods promise what `Codec`'s do."""

    def encode(self, block: Block, box: Box) -> bytes: ...

    def decode(self, data: bytes, box: Box) -> Block: ...


class Codec(ABC):
    """`fit` reduces a volume to a model; an instance built from that model codes the groups.

    The encoder is built from the model's bytes just as the decoder is, so the two cannot differ.
    Instances are shared between threads, and leave their inputs unchanged.
    """

    # A frozen dataclass whose fields are bool, Literal[...] or Annotated[int, range(...)], all with defaults.
    Options: ClassVar[type[Any]] = NoOptions

    group_slices: int = 1  # the most slices in a group; may depend on the model
    clusters: tuple[int, ...] | None = None  # each slice's cluster, where the codec forms them
    holds_images: bool = False  # Its model shows what the slices show, as their mean would.

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: Any) -> bytes:
        """Return all that the groups share, options that the decoder needs included."""
        return b""

    def __init__(self, model: bytes, layout: Layout) -> None:
        """Parse the model. It may be any bytes at all: raise StreamError unless the kernels are safe with it."""
        self.layout = layout

    @abstractmethod
    def encode(self, block: Block, box: Box) -> bytes:
        """Code one group so that it decodes to within `layout.max_error`, and within 0 to `layout.peak`."""

    @abstractmethod
    def decode(self, data: bytes, box: Box) -> Block:
        """Decode one group. Given any bytes at all, return some block or raise StreamError, in bounded time."""

    def decode_in_steps(self, data: bytes, box: Box) -> Iterator[Block]:
        """As `decode`, but a few slices at a time where the codec can. Each step may overwrite the one before."""
        yield self.decode(data, box)


class EmbeddedCodec(Codec):
    """A codec whose groups can be cut short anywhere."""

    @abstractmethod
    def preview(self, prefix: bytes, box: Box) -> Block:
        """The best approximation that a group's first bytes give, even none of them."""
