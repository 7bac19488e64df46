import pytest

from slicecodecs.setnet.fit import choice
from tests.codecs.contract import CodecContract


class TestSetnet(CodecContract):
    codec = "setnet"


class TestNetworkMode(CodecContract):
    """Small and repetitive volumes would otherwise all go to the pattern mode."""

    codec = "setnet"

    @pytest.fixture(autouse=True)
    def never_patterns(self, monkeypatch):
        monkeypatch.setattr(choice, "choose_mode", choice.fit_network)
