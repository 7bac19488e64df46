from typing import ClassVar

from tests.codecs.contract import CodecContract


class TestSpiht3d(CodecContract):
    codec = "spiht3d"


class TestSpiht3dInGroupsOf16(CodecContract):
    codec = "spiht3d"
    options: ClassVar[dict] = {"filter": "I(4,2)", "group_slices": 16}
