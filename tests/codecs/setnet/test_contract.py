from tests.codecs.contract import CodecContract


class TestSetnet(CodecContract):
    codec = "setnet"
