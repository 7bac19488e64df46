"""The statuses that the listener answers with (PS3.7 annex C; PS3.4 B.2.3 and C.4)."""

from enum import IntEnum


class Status(IntEnum):
    SUCCESS = 0x0000
    DUPLICATE_INSTANCE = 0x0111
    NO_SUCH_INSTANCE = 0x0112
    INVALID_ARGUMENT = 0x0115
    NO_SUCH_ACTION = 0x0123
    UNRECOGNISED_OPERATION = 0x0211
    RESOURCE_LIMITATION = 0x0213
    OUT_OF_RESOURCES = 0xA700
    CANNOT_PERFORM_SUBOPERATIONS = 0xA702
    UNKNOWN_DESTINATION = 0xA801
    INVALID_IDENTIFIER = 0xA900
    SOME_SUBOPERATIONS_FAILED = 0xB000
    CANNOT_PROCESS = 0xC000
    CANCELLED = 0xFE00
    PENDING = 0xFF00
    PENDING_WITH_IGNORED_KEYS = 0xFF01


class StatusError(Exception):
    """Ends a request with a failure. The message's first 64 characters become the Error Comment."""

    def __init__(self, status: Status, message: object) -> None:
        super().__init__(str(message))
        self.status = status
