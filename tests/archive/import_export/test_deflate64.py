import io
import struct
import tracemalloc
import zipfile
import zlib

import inflate64
import pytest

from slicevault.archive.import_export.importing import import_files
from slicevault.archive.import_export.zip_files import finish_file_or_zip
from slicevault.archive.ingest.upload import Upload
from tests.codecs.volumes import white_noise
from tests.support.archives import fetch, lookup, silently
from tests.support.objects import file_bytes, image

PERIOD = 50_000  # Its pixels repeat after so many bytes, which is further back than deflate can reach.
SOURCE = image(white_noise((1, 100, 250), "uint16").repeat(2, axis=0))
CONTENT = file_bytes(SOURCE)


def deflated(content):
    deflater = inflate64.Deflater()
    return deflater.deflate(content) + deflater.flush()


def with_a_far_match():
    """A stored block, and then one match in the codes that only Deflate64 has: length 285 and distance 31."""
    first = CONTENT[:-PERIOD]
    fields = ["1", "10", "11000101", f"{PERIOD - 3:016b}"[::-1], "11111", f"{PERIOD - 49153:014b}"[::-1], "0000000"]
    last_block = int("".join(fields)[::-1], 2).to_bytes(7, "little")
    return struct.pack("<BHH", 0, len(first), len(first) ^ 0xFFFF) + first + last_block


def zip_of(packed, content):
    """zipfile stores the compressed bytes, and its two headers are then told what they are."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        bundle.writestr("image", packed)
    data = bytearray(buffer.getvalue())
    for method_at in (8, data.rindex(b"PK\1\2") + 10):
        struct.pack_into("<H4xIII", data, method_at, 9, zlib.crc32(content), len(packed), len(content))
    return bytes(data)


def imported(archive, tmp_path, content):
    (tmp_path / "in.zip").write_bytes(content)
    return import_files(archive, [tmp_path / "in.zip"], silently)


def test_it_is_read_by_import_and_by_upload(archive, tmp_path):
    packed = with_a_far_match()
    upload = Upload(archive)
    upload.write(zip_of(packed, CONTENT))
    assert [receipt.size for _, receipt in finish_file_or_zip(archive, upload)] == [len(CONTENT)]
    assert fetch(archive, SOURCE.SOPInstanceUID) == CONTENT
    assert imported(archive, tmp_path, zip_of(packed, CONTENT)).duplicates == 1


@pytest.mark.parametrize(
    "packed",
    [deflated(CONTENT[:-1] + bytes([CONTENT[-1] ^ 1])), deflated(CONTENT)[:-3000], b"\xff" * 100],
    ids=["changed", "cut", "junk"],
)
def test_a_damaged_member_is_not_stored(archive, tmp_path, packed):
    [problem] = imported(archive, tmp_path, zip_of(packed, CONTENT)).problems
    assert "It is damaged" in problem
    assert lookup(archive, SOURCE.SOPInstanceUID) is None


def test_a_member_that_inflates_past_its_stated_size_is_stopped(archive, tmp_path):
    content = zip_of(deflated(CONTENT + bytes(40 << 20)), CONTENT)
    tracemalloc.start()
    try:
        [problem] = imported(archive, tmp_path, content).problems
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()
    assert "longer than" in problem
