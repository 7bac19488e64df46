"""Migrations from a DICOMweb URL."""

import pytest
from pydicom import uid

from slicevault.transfers.migration import dicomweb_source
from tests.codecs.volumes import phantom
from tests.support.archives import fetch, key_of, put, remove
from tests.support.objects import file_bytes, instance, series
from tests.support.server import TOKEN
from tests.support.web import serving


@pytest.fixture
def old(tmp_path):
    with serving(tmp_path / "old") as web:
        yield web


def test_every_file_comes_as_it_is_held_and_a_second_run_fetches_what_is_missing(old, open_site, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(dicomweb_source, "_PAGE", 2)
    datasets = [
        *series(phantom((5, 8, 8)), uid.ImplicitVRLittleEndian),
        *(instance(StudyDate=None, PatientID=f"P{n}") for n in range(4)),
    ]
    old.add(*datasets)
    url = old.url + "/dicom-web"
    site = open_site(dicomweb=[{"url": url, "token": TOKEN}])
    status = site.migrate(url)
    assert (status.is_all_here, status.studies, status.fetched) == (True, 5, 9)
    remove(site.archive, datasets[3])
    status = site.migrate(url)
    assert (status.is_all_here, status.fetched) == (True, 1)
    assert [fetch(site.archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))
    assert TOKEN not in caplog.text
    assert not any("PatientID" in each.getMessage() for each in caplog.records if each.name != "uvicorn.access")


def test_a_file_that_the_source_cannot_give_is_missing_and_the_others_come(old, open_site):
    datasets, url = series(phantom((4, 8, 8))), old.url + "/dicom-web"
    old.add(*datasets)
    put(old.archive, key_of(old.archive, datasets[1]), b"spoilt")
    status = open_site(dicomweb=[{"url": url, "username": "me", "password": TOKEN}]).migrate(url)
    assert (status.is_all_here, status.missing, status.fetched) == (False, 1, 3)


@pytest.mark.parametrize(("path", "token", "remedy"), [("/dicom-web", "wrong", "credentials"), ("/x", TOKEN, "root")])
def test_wrong_credentials_or_a_wrong_url_end_it_with_the_remedy(old, open_site, path, token, remedy):
    status = open_site(dicomweb=[{"url": old.url + path, "token": token}]).migrate(old.url + path)
    assert not status.is_all_here
    assert remedy in status.error
