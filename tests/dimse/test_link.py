"""TCP keeps no boundaries, so a conversation may arrive cut anywhere."""

import pytest

from slicevault.dicom.network import link
from tests.dimse.clients import store_bytes, wire_bytes
from tests.support.archives import fetch
from tests.support.objects import dataset_bytes, image


@pytest.mark.parametrize("read_bytes", [1, 5, 7, 1000])
@pytest.mark.parametrize("pdu_bytes", [20, 4096])
def test_an_object_is_the_same_however_its_bytes_arrive(local, monkeypatch, read_bytes, pdu_bytes):
    monkeypatch.setattr(link, "_READ_BYTES", read_bytes)
    dataset = image()
    assert store_bytes(local, dataset, None, pdu_bytes=pdu_bytes).Status == 0
    assert dataset_bytes(fetch(local.archive, dataset.SOPInstanceUID)) == wire_bytes(dataset)
