import io

import pydicom
import pytest

from slicevault import character_sets
from slicevault.archive.retrieval.instance_contents import checked_header
from slicevault.catalog import tables
from slicevault.dicom.conversion.correct import corrected
from slicevault.dicom.file.header import read_header
from slicevault.settings import Settings
from tests.support.archives import assert_a_rebuild_changes_no_answer, found_by, lookup, pack_all, rows, store
from tests.support.objects import file_bytes, image, parse
from tests.support.tools import run_tool

SINGLE_BYTE = {
    100: "Prüfer^Jörg",
    101: "Dvořák^Łucja",
    109: "Ħal^Ġużè",
    110: "Ķēniņš^Jānis",
    126: "Παππάς^Νίκος",
    127: "حداد^سمير",
    138: "כהן^דוד",
    144: "Жуков^Илья",
    148: "Şahin^Çiğdem",
    166: "สมชาย^ใจดี",
    203: "Œuvre^Šárka",
    13: "ｽｽﾞｷ^ｹﾝ",
}
NAMES = {
    **{f"ISO_IR {number}": name for number, name in SINGLE_BYTE.items()},
    **{f"\\ISO 2022 IR {number}": f"A^B={name}" for number, name in SINGLE_BYTE.items()},
    "ISO 2022 IR 100\\ISO 2022 IR 144": "Jörg^Илья=Жüк^é",
    "ISO 2022 IR 13\\ISO 2022 IR 87": "ｽｽﾞｷ^ｹﾝ=鈴木^健=すずき^けん",
    "\\ISO 2022 IR 87": "Miyamoto^Ma=宮本^真=みやもと^ま",  # with the bytes of \, ^ and = inside characters
    "\\ISO 2022 IR 87\\ISO 2022 IR 159": "Mori^Ogai=森^鷗外",
    "\\ISO 2022 IR 149": "Kim^Min=金^敏=김^민",
    "\\ISO 2022 IR 58": "Wang^Fang=王^芳",
    "ISO_IR 192": "Wang^Fang=王^芳",
    "GB18030": "Wang^Fang=王^乗𠀀",
    "GBK": "Wang^Fang=王^乗",
}


def named(value, declared=None, **attributes):
    """A file with these very bytes for its patient's name."""
    value += b" " * (len(value) % 2)
    source = image(SpecificCharacterSet=declared and "X" * len(declared), PatientName="@" * len(value), **attributes)
    content = file_bytes(source).replace(b"@" * len(value), value, 1)
    return content.replace(b"X" * len(declared), declared.encode(), 1) if declared else content


def name_in(content, default=""):
    return read_header(io.BytesIO(content), default_character_set=default).dataset.text("PatientName")


pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom's, about the terms


@pytest.mark.parametrize("declared", NAMES)
def test_every_defined_term_is_read_and_written_as_other_toolkits_do(tmp_path, declared):
    value = character_sets.encode(NAMES[declared], "PN", declared)
    content = named(value, declared)
    assert name_in(content) == NAMES[declared]
    if not declared.endswith(("IR 58", "IR 203")):  # which pydicom lacks
        assert parse(content).PatientName == NAMES[declared]
    if "IR 87" not in declared and "IR 203" not in declared:  # which Debian's DCMTK lacks
        (tmp_path / "in.dcm").write_bytes(content)
        run_tool("dcmconv", "+U8", tmp_path / "in.dcm", tmp_path / "out.dcm")
        assert pydicom.dcmread(tmp_path / "out.dcm").PatientName == NAMES[declared]


@pytest.mark.parametrize(
    ("declared", "value", "name"),
    [
        ("\\ISO 2022 IR 58", b"Wang^Fang=\x1b$)A\xcd\xf5^\x1b$)A\xb7\xbc", "Wang^Fang=王^芳"),
        ("\\ISO 2022 IR 58", b"\x1b$)A\xcd\xf5\x1b(B^\xb7\xbc", "王^芳"),
        ("ISO 2022 58", "王^芳".encode("gb2312"), "王^芳"),
        ("ISO 2022 GBK", "王^乗".encode("gbk"), "王^乗"),
        ("ISO 2022 IR 149", "김^민".encode("euc_kr"), "김^민"),
        ("ISO 2022 IR 87", "宮本^真".encode("iso2022_jp"), "宮本^真"),
        (None, "宮本^真".encode("iso2022_jp"), "宮本^真"),
        ("ISO_IR 13", "ｽｽﾞｷ^能".encode("shift_jis"), "ｽｽﾞｷ^能"),
        ("ISO_IR 203", b"\xbcuvre\xa4", "Œuvre€"),
        ("ISO 2022 IR 100\\ISO 2022 IR 144", b"\x1b-L\xb6^\xf6", "Ж^ö"),
        ("ISO IR 144", b"\xb6", "Ж"),
        ("iso-ir-144", b"\xb6", "Ж"),
        ("UTF-8", "Жö".encode(), "Жö"),
        ("ISO_IR 100", "Šimek".encode("cp1252"), "Šimek"),
        ("ISO_IR 100", b"\xc3\xbc", "Ã¼"),
        ("ISO_IR 192", b"J\xf6rg", "Jörg"),
        (None, "Prüfer^Jörg".encode(), "Prüfer^Jörg"),
        (None, "Prüfer^Jörg".encode("latin-1"), "Prüfer^Jörg"),
        ("ISO_IR 6", "Jörg".encode(), "Jörg"),
        ("NONSENSE", "Jörg".encode(), "Jörg"),
        ("ZLIB", b"J\xf6rg", "Jörg"),
    ],
)
def test_text_is_read_as_its_writer_meant_it(declared, value, name):
    assert name_in(named(value, declared)) == name


@pytest.mark.parametrize(
    ("default", "codec"), [("ISO_IR 144", "iso8859-5"), ("windows-1251", "cp1251"), ("GB18030", "gb18030")]
)
def test_the_default_is_only_for_undeclared_text_that_is_not_utf_8(default, codec):
    files = [named("Жуков".encode(codec)), named("Жуков".encode()), named(b"J\xf6rg", "ISO_IR 100")]
    assert [name_in(content, default) for content in files] == ["Жуков", "Жуков", "Jörg"]


@pytest.mark.parametrize("name", ["ISO_IR 999", "klingon", "utf-16", "hex"])
def test_a_default_that_is_no_character_set_is_refused(name):
    with pytest.raises(ValueError, match="is not a character set"):
        Settings(default_character_set=name)


def test_ids_that_differ_in_a_byte_that_fits_no_character_still_differ():
    assert len({character_sets.decode(b"ID" + bytes([byte]), "LO", "ISO_IR 192") for byte in range(128, 256)}) == 128


@pytest.mark.parametrize("declared", ["", "ISO_IR 100", "\\ISO 2022 IR 87", "\\ISO 2022 IR 149", "GBK"])
def test_a_character_that_the_declared_sets_lack_is_not_written(declared):
    assert character_sets.encode("Łódź똠", "LO", declared) is None


def test_searches_metadata_rules_and_a_rebuild_all_follow_the_default(open_archive):
    rules = [{"match": {"PatientName": "Жуков*"}, "codec": "dpcm"}]
    archive = open_archive(default_character_set="cp1251", rules=rules)
    uid = store(archive, named("Жуков^Илья".encode("cp1251"))).identity.sop_instance_uid
    store(archive, named(b"Wang^Fang=\x1b$)A\xcd\xf5^\x1b$)A\xb7\xbc", "\\ISO 2022 IR 58", PatientID="2"))
    pack_all(archive)
    assert [len(found_by(archive, PatientName=name)) for name in ("жуков*", "王^芳")] == [1, 1]
    assert checked_header(archive, lookup(archive, uid)).dataset.text("PatientName") == "Жуков^Илья"
    assert [row.codec for row in rows(archive, tables.sets)] == ["dpcm", "setnet"]
    assert_a_rebuild_changes_no_answer(archive)


def test_a_correction_that_makes_a_file_utf_8_keeps_its_undeclared_text():
    header = read_header(io.BytesIO(named("Жуков".encode("cp1251"))), default_character_set="cp1251")
    result = corrected(header.dataset, {"StudyDescription": "Голова"}, 0)
    assert (result.text("SpecificCharacterSet"), result.element("PatientName").value) == (
        "ISO_IR 192",
        "Жуков".encode(),
    )


def test_the_names_in_real_files_are_those_that_pydicom_reads(corpus):
    paths = sorted((corpus / "oddities").rglob("chr*.dcm"))
    for path in paths:
        theirs = pydicom.dcmread(path)
        assert name_in(path.read_bytes()).rstrip("=") == str(theirs.get("PatientName", "")).rstrip("="), path.name
    assert len(paths) > 10
