"""Errors that HTTP, DICOM and the command line each report in their own way."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slicevault.catalog.instances import Instance


class NotFoundError(LookupError):
    pass


class StateError(RuntimeError):
    """The request makes sense, but not as things stand."""


class DamageError(Exception):
    """The instance cannot be given back as it was received."""

    def __init__(self, instance: "Instance", cause: object) -> None:
        super().__init__(f"Instance {instance.sop_instance_uid} cannot be read. {cause}")
        self.cause = str(cause)


def cause_of(error: BaseException) -> str:
    """One line, with no SQL, no path and no value from a row."""
    text = str(getattr(error, "orig", None) or getattr(error, "strerror", None) or error)
    return text.strip().partition("\n")[0] or type(error).__name__
