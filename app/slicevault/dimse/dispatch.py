"""Serves the requests of one association, in turn."""

import logging
from collections.abc import Callable, Collection

from slicevault.catalog import CatalogError
from slicevault.dicom.network.association import Message
from slicevault.dicom.network.commands import RESPONSE, Operation
from slicevault.dicom.network.link import AssociationError
from slicevault.dimse import c_find, c_move_get, c_store, storage_commitment
from slicevault.dimse.caller import Caller
from slicevault.dimse.sop_classes import sop_class
from slicevault.dimse.status import Status, StatusError
from slicevault.settings.model import Service

log = logging.getLogger(__name__)

_HANDLERS: dict[int, Callable[[Caller, Message], None]] = {
    Operation.C_ECHO: lambda caller, request: caller.association.respond(request, Status.SUCCESS),
    Operation.C_STORE: c_store.store,
    Operation.C_FIND: c_find.find,
    Operation.C_MOVE: c_move_get.move,
    Operation.C_GET: c_move_get.get,
    Operation.N_ACTION: storage_commitment.commit,
}


def serve(caller: Caller, services: Collection[Service]) -> None:
    """Returns on release. Raises AssociationError."""
    while request := caller.next_request():
        if request.operation & RESPONSE:
            raise AssociationError("the peer answered a request that was not made")
        try:
            _serve_one(caller, request, services)
        except StatusError as error:
            log.warning("A request from %s failed with %04X. %s", caller, error.status, error)
            caller.association.respond(request, error.status, ErrorComment=str(error))


def _serve_one(caller: Caller, request: Message, services: Collection[Service]) -> None:
    kind = sop_class(request.context.abstract_syntax)
    # A context that was accepted for C-GET's sake lets nobody store.
    if not kind or kind.operation != request.operation or (kind.service and kind.service not in services):
        raise StatusError(Status.UNRECOGNISED_OPERATION, "This operation was not negotiated for this context.")
    try:
        _HANDLERS[request.operation](caller, request)
    except (OSError, CatalogError) as error:
        cause = getattr(error, "orig", None) or error
        raise StatusError(Status.CANNOT_PROCESS, f"The archive cannot be read now: {cause}.") from None
