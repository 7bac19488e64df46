"""Opens an association, from either side (PS3.8 section 7.1, PS3.7 annex D)."""

import socket
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any

from pynetdicom import AE, build_context, build_role, evt
from pynetdicom.acse import ACSE
from pynetdicom.association import Association as PlainAssociation
from pynetdicom.pdu_primitives import A_ASSOCIATE
from pynetdicom.presentation import PresentationContext
from pynetdicom.transport import AddressInformation

from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.file.writer import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from slicevault.dicom.network.association import Association, Context
from slicevault.dicom.network.commands import printable
from slicevault.dicom.network.link import TIMED_OUT, AssociationError
from slicevault.dicom.network.upper_layer import PDU_BYTES, UpperLayer

MOST_CONTEXTS = 128  # Their ids are the odd numbers in one byte.
APPLICATION_CONTEXT = "1.2.840.10008.3.1.1.1"

Proposal = tuple[str, Sequence[str]]  # an abstract syntax, and its transfer syntaxes in order of preference


class Rejection(Enum):
    """PS3.8 table 9-21: source and reason."""

    NO_REASON_GIVEN = (1, 1)
    APPLICATION_CONTEXT_NOT_SUPPORTED = (1, 2)
    CALLING_AE_TITLE_NOT_RECOGNISED = (1, 3)
    LOCAL_LIMIT_EXCEEDED = (3, 2)


class Refusal(IntEnum):
    """PS3.8 table 9-18: why one context is not accepted."""

    NOT_ALLOWED = 1
    ABSTRACT_SYNTAX = 3
    TRANSFER_SYNTAXES = 4


@dataclass(frozen=True)
class Call:
    """An A-ASSOCIATE-RQ. Roles are the caller's (SCU, SCP), and `options` its extended negotiation, by SOP class."""

    calling_ae_title: str
    application_context: str
    proposals: dict[int, Proposal]
    roles: dict[str, tuple[bool, bool]]
    options: dict[str, bytes]


@dataclass(frozen=True)
class Answer:
    contexts: dict[int, Context | Refusal]
    roles: dict[str, tuple[bool, bool]]
    options: dict[str, bytes]


class _Acse(ACSE):
    """pynetdicom cannot refuse a context because of who asks for it."""

    def __init__(self, association: PlainAssociation, refused: list[PresentationContext]) -> None:
        super().__init__(association)
        self._refused = refused

    def send_accept(self) -> None:
        self.assoc.rejected_contexts.extend(self._refused)
        super().send_accept()


def entity(ae_title: str, acse_seconds: float) -> AE:
    made = AE(ae_title)
    made.implementation_class_uid = IMPLEMENTATION_CLASS_UID
    made.implementation_version_name = IMPLEMENTATION_VERSION_NAME
    made.maximum_pdu_size, made.acse_timeout = PDU_BYTES, acse_seconds
    return made


def read_call(layer: UpperLayer) -> Call:
    layer.start()
    request = layer.receive_pdu(wait=True, timeout=layer.artim_timer.remaining)
    if not isinstance(request, A_ASSOCIATE):
        raise AssociationError(layer.ending or TIMED_OUT)
    caller = layer.assoc.requestor
    caller.primitive = request
    return Call(
        printable(layer.titles[16:]),
        str(request.application_context_name),
        {
            each.context_id or 0: (str(each.abstract_syntax or ""), [str(syntax) for syntax in each.transfer_syntax])
            for each in caller.requested_contexts
        },
        {str(uid): (bool(role.scu_role), bool(role.scp_role)) for uid, role in caller.role_selection.items()},
        {str(uid): asked or b"" for uid, asked in caller.sop_class_extended.items()},
    )


def reject(layer: UpperLayer, rejection: Rejection) -> None:
    source, reason = rejection.value
    layer.assoc.acse.send_reject(2 if source == 3 else 1, source, reason)  # 2: it may try again


def accept(layer: UpperLayer, answer: Answer) -> Association:
    """pynetdicom has one order of syntaxes for a SOP class, so each context is first narrowed to the one chosen."""
    association = layer.assoc
    accepted = {key: each for key, each in answer.contexts.items() if isinstance(each, Context)}
    proposed = {each.context_id or 0: each for each in association.requestor.requested_contexts}
    supported = {name: build_context(name, []) for name in {each.abstract_syntax for each in accepted.values()}}
    for key, context in accepted.items():
        syntaxes, offer = proposed[key].transfer_syntax, supported[context.abstract_syntax]
        syntaxes[:] = [each for each in syntaxes if each == context.transfer_syntax]
        offer.transfer_syntax.extend(syntaxes)
        offer.scu_role, offer.scp_role = answer.roles.get(context.abstract_syntax, (None, None))
    association.acceptor.supported_contexts = list(supported.values())
    association.requestor.requested_contexts[:] = [proposed[key] for key in accepted]
    refused = [
        _context(key, "", [IMPLICIT_LITTLE], why) for key, why in answer.contexts.items() if isinstance(why, int)
    ]
    association.acse = _Acse(association, refused)
    association.bind(evt.EVT_SOP_EXTENDED, lambda _: answer.options)
    association.acse.negotiate_association()
    return Association(layer, accepted.values())


def associate(
    ours: AE, connection: socket.socket, called: str, proposals: Sequence[Proposal], as_provider: Collection[str] = ()
) -> Association:
    """`as_provider` names the SOP classes for which we ask for the SCP role. Raises AssociationError or OSError.

    AE.associate would hide why a connection failed, try only one of a host's addresses, and start the reactor.
    """
    association = PlainAssociation(ours, "requestor")
    layer, we, peer = UpperLayer(association, connection), association.requestor, association.acceptor
    we.ae_title, we.address_info = ours.ae_title, AddressInformation.from_tuple(connection.getsockname())
    peer.ae_title, peer.address_info = called, AddressInformation.from_tuple(connection.getpeername())
    we.maximum_length, we.implementation_version_name = ours.maximum_pdu_size, ours.implementation_version_name
    by_id = {2 * number + 1: proposal for number, proposal in enumerate(proposals)}
    we.requested_contexts = [_context(key, *proposal) for key, proposal in by_id.items()]
    for name in as_provider:
        we.add_negotiation_item(build_role(name, scp_role=True))
    association.request()

    if peer.primitive and association.is_rejected:
        reason = peer.primitive.reason_str
        raise AssociationError(f"the peer rejected the association: {reason[0].lower()}{reason[1:]}")
    if proposals and not peer.primitive:
        raise AssociationError(layer.ending)
    chosen = {each.context_id: each.transfer_syntax for each in association.accepted_contexts}
    accepted = (
        Context(key, name, str(syntax), we_request=True)
        for key, (name, proposed) in by_id.items()
        for syntax in chosen.get(key, ())
        if syntax in proposed
    )
    return Association(layer, accepted)


def _context(key: int, name: str, syntaxes: Sequence[Any], result: int | None = None) -> PresentationContext:
    context = build_context(name, list(syntaxes))
    context.context_id, context.result = key, result
    return context
