"""A pack replaces its originals only if it gives them back, whatever a codec does and whatever arrives meanwhile."""

import dataclasses

import numpy as np
import pytest

import slicecodecs
from slicecodecs import encoder
from slicecodecs.predictive.dpcm import Dpcm
from slicevault.archive.import_export import pack_folders
from slicevault.archive.jobs import runner
from slicevault.archive.packing import pack_job, pixel_streams
from slicevault.catalog import tables
from slicevault.settings import Rule
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.writer import PackWriter
from tests.codecs.volumes import phantom
from tests.support.archives import due_jobs, fetch, lookup, pack_all, rows, spoil, store, stored_objects
from tests.support.objects import file_bytes, image, instance, reference_to, write_files

NEAR = [{"codec": "dpcm", "max_error": 2}]
PADDING = -700


def lie(monkeypatch, change):
    """The codec returns a flawless stream, of other pixels than it was given."""

    def encode_parts(volume, codec, max_error, options, **keywords):
        changed = volume.copy()
        change(changed)
        encoded = encoder.encode_parts(changed, "stored", 0, {})
        layout = dataclasses.replace(encoded.head.layout, max_error=max_error)
        return dataclasses.replace(encoded, head=dataclasses.replace(encoded.head, layout=layout))

    monkeypatch.setattr(pixel_streams, "encode_parts", encode_parts)


def add_to_one_pixel(amount, at=lambda volume: volume.size // 2):
    def change(volume):
        volume.reshape(-1)[at(volume)] += amount

    return change


def assert_packing_fails_and_the_original_stays(archive, dataset, cause):
    store(archive, dataset)
    runner.run_job(archive, *due_jobs(archive))
    assert cause in (rows(archive, tables.sets)[0].error or "")
    assert lookup(archive, dataset.SOPInstanceUID).member is None
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_a_lossless_codec_that_changes_one_pixel_is_caught(archive, monkeypatch):
    lie(monkeypatch, add_to_one_pixel(1))
    assert_packing_fails_and_the_original_stays(archive, image(), "SHA-256")


def test_the_pack_command_leaves_no_pack_from_such_a_codec(tmp_path, monkeypatch):
    write_files(tmp_path / "in", [image()])
    lie(monkeypatch, add_to_one_pixel(1))
    with pytest.raises(PackError, match="SHA-256"):
        pack_folders.pack_files(tmp_path / "in", tmp_path / "out", Rule(), lambda *_: None)
    assert list((tmp_path / "out").iterdir()) == []


def test_an_index_that_lacks_a_member_is_caught(archive, monkeypatch):
    finish = PackWriter.finish

    def forgetful(self, *arguments):
        self.members = []
        return finish(self, *arguments)

    monkeypatch.setattr(PackWriter, "finish", forgetful)
    assert_packing_fails_and_the_original_stays(archive, image(), "index did not read back")


@pytest.mark.parametrize(
    "change",
    [
        add_to_one_pixel(3),
        add_to_one_pixel(1, np.argmax),
        add_to_one_pixel(-1, np.argmin),
        add_to_one_pixel(1, lambda _: 0),
        add_to_one_pixel(-1, lambda _: 1),
    ],
    ids=["past the bound", "above the range", "below the range", "padding changed", "padding made"],
)
def test_a_near_lossless_codec_that_breaks_a_promise_is_caught(open_archive, monkeypatch, change):
    pixels = phantom((48, 56))
    pixels[0, :4] = PADDING, PADDING + 1, -2000, 2000
    source = image(pixels)
    source.add_new("PixelPaddingValue", "SS", PADDING)
    lie(monkeypatch, change)
    assert_packing_fails_and_the_original_stays(open_archive(rules=NEAR), source, "did not keep the error bound")


def test_the_library_checks_the_bound_too(monkeypatch):
    encode = Dpcm.encode
    monkeypatch.setattr(Dpcm, "encode", lambda self, block, box: encode(self, block // 8 * 8, box))
    with pytest.raises(ArithmeticError, match="broke its error bound"):
        slicecodecs.encode(phantom((48, 56)), "dpcm", max_error=2)


def test_a_damaged_original_is_not_made_into_a_sound_looking_derived_image(open_archive):
    store(archive := open_archive(rules=NEAR), dataset := image())
    spoil(archive, key := lookup(archive, dataset.SOPInstanceUID).object_key, -100)
    runner.run_job(archive, *due_jobs(archive))
    found = lookup(archive, dataset.SOPInstanceUID)
    assert (found.object_key, found.source_uid, bool(found.damage)) == (key, None, True)
    assert key in stored_objects(archive)


def test_a_reference_that_arrives_during_lossy_packing_keeps_its_image_lossless(open_archive, monkeypatch):
    archive, verify_pack = open_archive(rules=NEAR), pack_job.verify_pack
    store(archive, source := image())

    def refer_meanwhile(*arguments):
        monkeypatch.setattr(pack_job, "verify_pack", verify_pack)
        store(archive, instance(ReferencedImageSequence=[reference_to(source.SOPInstanceUID)]))
        verify_pack(*arguments)

    monkeypatch.setattr(pack_job, "verify_pack", refer_meanwhile)
    pack_all(archive)
    assert lookup(archive, source.SOPInstanceUID).member == 0
    assert fetch(archive, source.SOPInstanceUID) == file_bytes(source)
