"""Real files through the DICOM port."""

from pydicom import dcmread

from tests.dimse.clients import dcmtk, getscu, identifier, key_options, move, wire_bytes


def test_a_real_series_comes_back_from_its_pack_as_it_was_sent(site, corpus, receiver, tmp_path):
    files = sorted((corpus / "series" / "pt-body-ge-sts001").iterdir())[:24]
    dcmtk("storescu", site, files=files)
    site.wait_packed()
    study = dcmread(files[0]).StudyInstanceUID
    held = sorted(map(wire_bytes, site.retrieve(study)))
    assert len(held) == len(files)
    move(site, identifier("STUDY", StudyInstanceUID=study))
    assert sorted(each.data for each in receiver.objects.values()) == held
    got = getscu(site, tmp_path / "out", "-S", *key_options("STUDY", StudyInstanceUID=study))
    assert sorted(wire_bytes(path.read_bytes()) for path in got.values()) == held
