"""Opens an association, from either side (PS3.8 section 7.1, PS3.7 annex D)."""

import socket
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum

from pynetdicom import AE, build_context, build_role
from pynetdicom.association import Association as PlainAssociation
from pynetdicom.pdu_primitives import A_ASSOCIATE
from pynetdicom.presentation import PresentationContext
from pynetdicom.transport import AddressInformation

from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.file.writer import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from slicevault.dicom.network.association import Association, Context
from slicevault.dicom.network.link import TIMED_OUT, AssociationError
from slicevault.dicom.network.terms import ContextItem, Terms, encode_answer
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
    layer.assoc.requestor.primitive, terms = request, layer.terms
    return Call(
        calling_ae_title=layer.calling_ae_title or "",
        application_context=terms.application_context,
        proposals={key: (each.abstract_syntax, each.transfer_syntaxes) for key, each in terms.contexts.items()},
        roles=terms.roles,
        options=terms.options,
    )


def reject(layer: UpperLayer, rejection: Rejection) -> None:
    source, reason = rejection.value
    layer.assoc.acse.send_reject(2 if source == 3 else 1, source, reason)  # 2: it may try again


def accept(layer: UpperLayer, answer: Answer) -> Association:
    contexts = {
        key: ContextItem([each.transfer_syntax])
        if isinstance(each, Context)
        else ContextItem([IMPLICIT_LITTLE], result=each)
        for key, each in answer.contexts.items()
    }
    terms = Terms(
        application_context=APPLICATION_CONTEXT,
        contexts=contexts,
        most_pdu_bytes=PDU_BYTES,
        implementation=IMPLEMENTATION_CLASS_UID,
        roles=answer.roles,
        options=answer.options,
    )
    layer.answer = encode_answer(terms)
    layer.assoc.acse.send_accept()
    layer.assoc.is_established = True
    return Association(layer, (each for each in answer.contexts.values() if isinstance(each, Context)))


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
    if not proposals:
        return Association(layer, ())
    layer.start()
    association.acse.send_request()
    answer = layer.receive_pdu(wait=True, timeout=ours.acse_timeout)
    if layer.ending or not isinstance(answer, A_ASSOCIATE):
        raise AssociationError(layer.ending or TIMED_OUT)
    association.is_established = True
    chosen = {key: each.transfer_syntaxes[:1] for key, each in layer.terms.contexts.items()}
    accepted = (
        Context(key, name, syntax, we_request=True)
        for key, (name, proposed) in by_id.items()
        for syntax in chosen.get(key, ())
        if syntax in proposed
    )
    return Association(layer, accepted)


def _context(key: int, name: str, syntaxes: Sequence[str]) -> PresentationContext:
    context = build_context(name, list(syntaxes))
    context.context_id = key
    return context
