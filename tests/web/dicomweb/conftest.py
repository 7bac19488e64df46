import threading

import pytest

from slicecodecs.decoder import Decoder
from slicevault.archive.retrieval.look_ahead import LookAhead
from tests.support.server import wait_for
from tests.support.web import serving


@pytest.fixture(scope="module")
def web(tmp_path_factory, backend):
    """Shared by a module's tests, so each keeps to studies of its own."""
    folder = tmp_path_factory.mktemp("web")
    with serving(folder, **backend(folder)) as served:
        yield served


@pytest.fixture
def count_decoding(web, monkeypatch):
    """Call it to empty the cache. The list that it returns gains the number of each group that a request decodes."""

    def start(looks_ahead=False):
        if not looks_ahead:  # That work goes on after its request, which may be an earlier test's.
            monkeypatch.setattr(LookAhead, "expect", lambda *_: None)
            wait_for(lambda: all(each.name != "look ahead" for each in threading.enumerate()), "the look-ahead's end")
        decoded, decode = [], Decoder.decode_in_steps

        def counting(self, number, *arguments):
            decoded.append(number)
            return decode(self, number, *arguments)

        monkeypatch.setattr(Decoder, "decode_in_steps", counting)
        web.archive.cache.discard_where(lambda _: True)
        return decoded

    return start
