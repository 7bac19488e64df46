import io
import json

import pytest

from slicevault.dicom.attributes.json_model import SeriesEncoder
from slicevault.dicom.attributes.uids import referenced_uids
from slicevault.dicom.comparison.differences import differences
from slicevault.dicom.comparison.side import Side
from slicevault.dicom.conversion.transcode import transcoded_file
from slicevault.dicom.file import parser
from slicevault.dicom.file.header import IMPLICIT_LITTLE, read_header
from tests.support.archives import pack_all, store
from tests.support.objects import parse
from tests.support.server import AS_RECEIVED, parts_of, resource_path, uids_of
from tests.support.slides import sparse_slide
from tests.support.web import serving

REFERENCE = b"\x08\x00\x55\x11UI\x06\x001.2.34"


@pytest.fixture
def short_limits(monkeypatch):
    monkeypatch.setattr(parser, "LONG_SEQUENCE_ELEMENTS", 100)
    monkeypatch.setattr(parser, "MOST_ELEMENTS", 1000)


def opened(content):
    return (file := io.BytesIO(content)), read_header(file)


@pytest.mark.usefixtures("short_limits")
@pytest.mark.parametrize("delimited", [False, True])
def test_items_that_stay_encoded_are_seen_by_every_reader(delimited):
    _, content = sparse_slide(900, delimited, REFERENCE)
    file, header = opened(content)
    theirs = parse(content)
    assert (header.fault, referenced_uids(header.dataset)) == (None, {"1.2.34"})
    assert json.loads(SeriesEncoder().encode(header.dataset, ""))["52009230"] == theirs.to_json_dict()["52009230"]
    converted = b"".join(transcoded_file(file, header, IMPLICIT_LITTLE))
    assert parse(converted).PerFrameFunctionalGroupsSequence == theirs.PerFrameFunctionalGroupsSequence
    [difference] = differences(Side.of(file, header), Side.of(*opened(converted.replace(b"1.2.34", b"1.2.35"))))
    assert difference.attribute == "PerFrameFunctionalGroupsSequence[899].ReferencedSOPInstanceUID"


@pytest.mark.usefixtures("short_limits")
def test_a_flaw_deep_in_a_long_sequence_is_found_when_the_file_is_read():
    _, content = sparse_slide(900, delimited=True)
    at = content.rindex(b"\xfe\xff\x00\xe0")
    assert "something other than items" in opened(content[:at] + b"junk" + content[at + 4 :])[1].fault


@pytest.mark.usefixtures("short_limits")
def test_a_last_item_that_is_not_closed_can_be_read():
    _, content = sparse_slide(900, delimited=True)
    at = content.rindex(b"\xfe\xff\x0d\xe0")
    header = opened(content[:at] + REFERENCE + content[at + 8 :])[1]
    assert (header.fault, referenced_uids(header.dataset)) == (None, {"1.2.34"})


@pytest.mark.usefixtures("short_limits")
def test_a_long_sequence_still_has_a_limit(monkeypatch):
    monkeypatch.setattr(parser, "MOST_VALUE_BYTES", 50_000)
    with pytest.raises(parser.LimitError, match="pass the limit"):
        opened(sparse_slide(900)[1])


@pytest.mark.slow
def test_a_sparse_slide_of_150_000_tiles_is_stored_and_served(tmp_path):
    source, content = sparse_slide(150_000, delimited=True)
    assert opened(content)[1].dataset.weight() < 2 * len(content)
    with serving(tmp_path, rules=[{"codec": "stored"}]) as web:
        assert store(web.archive, content).fault is None
        pack_all(web.archive)
        path = resource_path(*uids_of(source))
        assert parts_of(web.get(f"{path}/frames/150000"))[0][1] == source.PixelData[-16:]
        assert web.get(f"{path}/frames/149999/rendered").status_code == 200
        assert parts_of(web.get(path, AS_RECEIVED))[0][1] == content
