"""Senders and readers that keep at an archive, and remember what it acknowledged."""

import contextlib
import random
import threading
import time

import httpx
from pynetdicom import AE

from tests.codecs.volumes import phantom
from tests.support.objects import dataset_bytes, file_bytes, series
from tests.support.server import uids_of, wait_for

MOST_SERIES = 2000  # for each sender, so that a load that is never stopped still ends


class Load:
    """Half the senders use C-STORE and half STOW. Failures are counted, and wrong bytes are kept apart from them."""

    def __init__(self, server, senders=2, readers=1, pause=0.05):
        self._server, self._pause, self._stopping = server, pause, threading.Event()
        self.acknowledged, self.failures, self.wrong, self.reads = {}, [], [], 0
        self._threads = [threading.Thread(target=self._send, args=[n]) for n in range(senders)]
        self._threads += [threading.Thread(target=self._read, args=[n]) for n in range(readers)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def wait_for_more(self, count=10):
        target = len(self.acknowledged) + count
        wait_for(lambda: len(self.acknowledged) >= target, "more images to be acknowledged")

    def check_all(self, server=None, only=None):
        """Every acknowledged instance comes back exactly."""
        server, expected = server or self._server, only or self.acknowledged
        assert expected
        assert self.wrong == []
        for study in {uids[0] for uids in expected}:
            found = set(map(dataset_bytes, server.retrieve(study)))
            assert all(content in found for uids, content in expected.items() if uids[0] == study)

    def _send(self, seed):
        for number in range(MOST_SERIES):
            if self._stopping.wait(self._pause):
                return
            datasets = series(phantom((6, 64, 64), seed=seed * MOST_SERIES + number))
            try:
                for dataset in (self._by_c_store if seed % 2 else self._by_stow)(datasets):
                    self.acknowledged[uids_of(dataset)] = dataset_bytes(file_bytes(dataset))
            except (httpx.HTTPError, AssertionError, RuntimeError, ValueError) as error:
                self.failures.append(repr(error))

    def _by_stow(self, datasets):
        reply = self._server.stow(datasets)
        stored = reply.json().get("00081199", {}).get("Value", [])
        yield from (
            each for each in datasets if any(item["00081155"]["Value"] == [each.SOPInstanceUID] for item in stored)
        )
        assert reply.status_code == 200, reply.text

    def _by_c_store(self, datasets):
        entity = AE()
        entity.acse_timeout = entity.dimse_timeout = entity.network_timeout = 120
        entity.add_requested_context(datasets[0].SOPClassUID, datasets[0].file_meta.TransferSyntaxUID)
        association = entity.associate("127.0.0.1", self._server.dicom_port)
        # On a busy machine pynetdicom's idle loop can take a response from under the call that waits for it.
        take = association.dimse.get_msg
        association.dimse.get_msg = lambda block=False: take(block) if block else (None, None)
        try:
            for dataset in datasets:
                assert association.send_c_store(dataset).get("Status") == 0
                yield dataset
        finally:
            with contextlib.suppress(RuntimeError):
                association.release()

    def _read(self, seed):
        rng, deadline = random.Random(seed), time.monotonic() + 3600
        while not self._stopping.wait(self._pause) and time.monotonic() < deadline:
            if recent := list(self.acknowledged)[-60:]:
                uids = rng.choice(recent)
                try:
                    if list(map(dataset_bytes, self._server.retrieve(*uids))) != [self.acknowledged[uids]]:
                        self.wrong.append(uids)
                    self.reads += 1
                except (httpx.HTTPError, AssertionError) as error:
                    self.failures.append(repr(error))
