"""A frame is given as soon as it is decoded, and a viewer's next ones are decoded ahead."""

import gc
import threading
import weakref

import pytest

from slicecodecs import StreamError
from slicecodecs.decoder import Decoder
from slicevault.archive.errors import DamageError
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.archive.retrieval.look_ahead import LookAhead
from slicevault.storage.pack.slabs import PixelSource
from tests.archive.packing.test_recompression import counted
from tests.codecs.volumes import phantom
from tests.support.archives import lookup, pack_all, store
from tests.support.objects import series
from tests.support.server import wait_for


def packed(archive, volume):
    for dataset in (datasets := series(volume)):
        store(archive, dataset)
    pack_all(archive)
    return [lookup(archive, each.SOPInstanceUID) for each in datasets]


def frame(archive, instance):
    contents = Contents(archive, instance)
    return b"".join(b"".join(each) for each in contents.frame_bytes(contents.frames, [0], compressed=False))


@pytest.fixture
def archive(open_archive):
    return open_archive(rules=[{"effort": "fast"}])


@pytest.fixture
def stalling(monkeypatch):
    """The decoder stops after two slices until it is let go, and may spoil them first."""
    go_on, real = threading.Event(), Decoder.decode_in_steps

    def stall(spoils):
        def decode_in_steps(self, number, data, out):
            for count in real(self, number, data, out):
                out[count - 1] += spoils
                yield count
                if count == 2:
                    go_on.wait(0.5 if spoils else 60)
            if spoils:
                raise StreamError("The pixels fail their checksum.")

        monkeypatch.setattr(Decoder, "decode_in_steps", decode_in_steps)
        return go_on

    yield stall
    go_on.set()


def test_a_frame_does_not_wait_for_the_rest_of_its_group_which_is_decoded_once(archive, stalling, monkeypatch):
    found = packed(archive, volume := phantom((4, 370, 370)))
    go_on, calls = stalling(spoils=0), counted(monkeypatch, PixelSource, "_decode")
    assert frame(archive, found[1]) == volume[1].tobytes()
    assert not archive.pack(found[0].object_key)._streams.is_decoded(2, 0)
    go_on.set()
    assert (frame(archive, found[3]), len(calls)) == (volume[3].tobytes(), 1)


def test_an_early_frame_that_is_wrong_is_not_given(archive, stalling):
    found = packed(archive, phantom((4, 370, 370)))
    stalling(spoils=1)
    with pytest.raises(DamageError):
        frame(archive, found[1])


def test_frames_are_decoded_ahead_of_a_viewer_one_group_at_a_time_and_within_a_share_of_the_cache(
    open_archive, monkeypatch
):
    archive = open_archive(rules=[{"codec": "dpcm"}], cache_megabytes=16)
    found, ahead = packed(archive, phantom((100, 32, 32))), LookAhead(archive)
    running, most, real = [], [0], PixelSource._decode

    def decode(*arguments):
        running.append(1)
        most.append(len(running))
        real(*arguments)
        running.pop()

    def decoded():
        wait_for(lambda: not ahead._is_working, "decoding ahead to end")
        return [n for n in range(100) if archive.pack(found[0].object_key)._streams.is_decoded(2, n)]

    monkeypatch.setattr(PixelSource, "_decode", decode)
    ahead.expect(dict.fromkeys(found, (1, 1 << 17)))
    assert decoded() == list(range(16))  # Ten frames fit, and they are in two groups.
    ahead.note(found[70], 0)
    assert (decoded()[16:], max(most)) == (list(range(64, 80)), 1)


def test_pixels_that_leave_the_cache_are_freed_without_the_cycle_collector(archive):
    [found] = packed(archive, phantom((1, 48, 56)))
    pack = archive.pack(found.object_key)
    gc.disable()
    try:
        slab = pack.pixels(2).start(0, archive.pool, None, None)
        slab.wait()
        held, slab = weakref.ref(slab), None
        wait_for(lambda: held() is None, "the slab to be freed", 10)
    finally:
        gc.enable()
