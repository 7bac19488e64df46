"""dicomweb-client with its default settings, against packed sets in a running archive."""

import io

import numpy as np
import pytest
from dicomweb_client import DICOMwebClient
from PIL import Image
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.support.compressed import compressed
from tests.support.objects import file_bytes, new_uid, parse, series
from tests.support.server import uids_of

VOLUME = phantom((9, 256, 256))  # over 1 MB, which the client sends chunked


@pytest.fixture(scope="module")
def client(server):
    return DICOMwebClient(f"{server.url}/dicom-web", headers={"Authorization": f"Bearer {server.token}"})


@pytest.fixture(scope="module")
def images(server, client):
    sent = [parse(file_bytes(each)) for each in series(VOLUME, PatientID=new_uid())]
    reply = client.store_instances(sent)
    assert [item.ReferencedSOPInstanceUID for item in reply.ReferencedSOPSequence] == [
        each.SOPInstanceUID for each in sent
    ]
    server.wait_packed()
    return sent


def test_it_searches_and_pages(client, images):
    study, series_uid, _ = uids_of(images[0])
    [found] = client.search_for_studies(search_filters={"PatientID": images[0].PatientID}, fields=["PatientAge"])
    assert found["00201208"]["Value"] == [len(images)]
    assert len(client.search_for_series(study)) == 1
    paged = client.search_for_instances(study, series_uid, limit=4, get_remaining=True)
    assert [each["00080018"]["Value"][0] for each in paged] == [each.SOPInstanceUID for each in images]


def test_it_retrieves_at_every_level(client, images):
    uids = uids_of(images[0])
    assert client.retrieve_study(uids[0]) == client.retrieve_series(*uids[:2]) == images
    assert client.retrieve_instance(*uids) == images[0]


def test_it_follows_metadata_to_bulk_data_and_frames(client, images):
    uids = uids_of(images[4])
    assert len(client.retrieve_study_metadata(uids[0])) == len(client.retrieve_series_metadata(*uids[:2])) == 9
    url = client.retrieve_instance_metadata(*uids)["7FE00010"]["BulkDataURI"]
    assert client.retrieve_bulkdata(url) == client.retrieve_instance_frames(*uids, [1]) == [VOLUME[4].tobytes()]
    assert client.retrieve_bulkdata(url, byte_range=(10, 19)) == [VOLUME[4].tobytes()[10:20]]


def test_it_gets_pictures(client, images):
    uids = uids_of(images[0])
    assert Image.open(io.BytesIO(client.retrieve_instance_rendered(*uids))).size == (256, 256)
    png = client.retrieve_instance_frames_rendered(*uids, [1], ("image/png",), {"window": "0,1,linear"})
    np.testing.assert_array_equal(Image.open(io.BytesIO(png)), 255 * (VOLUME[0] >= 0))


def test_it_gets_a_compressed_object_s_frames_either_way(server, client):
    source = parse(file_bytes(compressed(VOLUME[:2], uid.JPEG2000Lossless)))
    client.store_instances([source], source.StudyInstanceUID)
    server.wait_packed()
    assert client.retrieve_instance(*uids_of(source)) == source
    assert client.retrieve_instance_frames(*uids_of(source), [2]) == [VOLUME[1].tobytes()]
    [stream] = client.retrieve_instance_frames(*uids_of(source), [2], ("image/jp2",))
    assert stream.startswith(b"\xff\x4f") and stream in source.PixelData
