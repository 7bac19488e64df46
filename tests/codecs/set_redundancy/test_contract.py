from typing import ClassVar

from tests.codecs.contract import CodecContract


class TestMinMaxDifferential(CodecContract):
    codec = "src-mmd"


class TestMinMaxPredictive(CodecContract):
    codec = "src-mmp"


class TestCentroid(CodecContract):
    codec = "src-centroid"


class TestRobustAndRegistered(CodecContract):
    codec = "src-mmd"
    options: ClassVar[dict] = {"robust": True, "register": True}
