import pytest

from slicecodecs.decoder import Decoder
from tests.support.web import serving


@pytest.fixture(scope="module")
def web(tmp_path_factory, backend):
    """Shared by a module's tests, so each keeps to studies of its own."""
    folder = tmp_path_factory.mktemp("web")
    with serving(folder, **backend(folder)) as served:
        yield served


@pytest.fixture
def count_decoding(web, monkeypatch):
    """Call it to empty the cache. The list that it returns gains the number of each group that is decoded."""

    def start():
        decoded, decode = [], Decoder.decode_in_steps

        def counting(self, number, *arguments):
            decoded.append(number)
            return decode(self, number, *arguments)

        monkeypatch.setattr(Decoder, "decode_in_steps", counting)
        web.archive.cache.discard_where(lambda _: True)
        return decoded

    return start
