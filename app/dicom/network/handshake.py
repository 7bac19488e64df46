"""Opens an association, from either side (PS3.8 section 7.1, PS3.7 annex D)."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any

from pynetdicom import pdu_items as items
from pynetdicom.pdu import A_ASSOCIATE_AC, A_ASSOCIATE_RQ

from app.dicom.encoding import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from app.dicom.header import IMPLICIT_LITTLE
from app.dicom.network.association import Association, Context
from app.dicom.network.commands import printable
from app.dicom.network.link import BUFFER_BYTES, AssociationError, Link, Pdu, pdu_head

MOST_CONTEXTS = 128  # Their ids are the odd numbers in one byte.
APPLICATION_CONTEXT = "1.2.840.10008.3.1.1.1"

# It would log a traceback for each bad byte that a caller sends. Our own error says what happened.
logging.getLogger("pynetdicom").setLevel(logging.CRITICAL)

Proposal = tuple[str, Sequence[str]]  # an abstract syntax, and its transfer syntaxes in order of preference


class Rejection(Enum):
    """PS3.8 table 9-21: source and reason."""

    NO_REASON_GIVEN = (1, 1)
    APPLICATION_CONTEXT_NOT_SUPPORTED = (1, 2)
    CALLING_AE_TITLE_NOT_RECOGNISED = (1, 3)
    CALLED_AE_TITLE_NOT_RECOGNISED = (1, 7)
    TEMPORARY_CONGESTION = (3, 1)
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
    titles: bytes  # called and calling, as they were written
    application_context: str
    proposals: dict[int, Proposal]
    roles: dict[str, tuple[bool, bool]]
    options: dict[str, bytes]
    most_pdu_bytes: int
    implementation: str


@dataclass(frozen=True)
class Answer:
    contexts: dict[int, Context | Refusal]
    roles: dict[str, tuple[bool, bool]]
    options: dict[str, bytes]


def read_call(link: Link) -> Call:
    kind, length = link.read_head()
    body = link.read(length)
    # Devices pad titles with NULs or leave them blank, which pynetdicom will not decode.
    pdu = _decoded(A_ASSOCIATE_RQ(), kind, body[:4] + b"A" * 32 + body[36:])
    user = pdu.user_information or items.UserInformationItem()
    return Call(
        printable(body[20:36]),
        body[4:36],
        str(pdu.application_context_name),
        {item.context_id: _proposal(item) for item in pdu.presentation_context},
        {str(uid): (bool(item.scu_role), bool(item.scp_role)) for uid, item in user.role_selection.items()},
        {str(item.sop_class_uid): item.service_class_application_information or b"" for item in user.ext_neg},
        user.maximum_length or 0,
        str(user.implementation_class_uid),
    )


def reject(link: Link, rejection: Rejection) -> None:
    source, reason = rejection.value
    link.write_pdu(Pdu.ASSOCIATE_RJ, bytes([0, 2 if source == 3 else 1, source, reason]))  # 2: it may try again


def accept(link: Link, call: Call, answer: Answer) -> Association:
    results = []
    for context_id, context in answer.contexts.items():
        result, syntax = (0, context.transfer_syntax) if isinstance(context, Context) else (context, IMPLICIT_LITTLE)
        item = _item(items.PresentationContextItemAC, presentation_context_id=context_id, result_reason=result)
        item.transfer_syntax_sub_item = [_item(items.TransferSyntaxSubItem, transfer_syntax_name=syntax)]
        results.append(item)
    link.write(_encoded(A_ASSOCIATE_AC(), call.titles, results, answer.roles, answer.options))
    accepted = (context for context in answer.contexts.values() if isinstance(context, Context))
    return Association(link, accepted, call.most_pdu_bytes, call.implementation)


def associate(
    link: Link, calling: str, called: str, proposals: Sequence[Proposal], as_provider: Collection[str] = ()
) -> Association:
    """`as_provider` names the SOP classes for which we ask for the SCP role. Raises AssociationError."""
    by_id = {2 * number + 1: proposal for number, proposal in enumerate(proposals)}
    proposed = []
    for context_id, (abstract_syntax, transfer_syntaxes) in by_id.items():
        item = _item(items.PresentationContextItemRQ, presentation_context_id=context_id)
        item.abstract_transfer_syntax_sub_items = [
            _item(items.AbstractSyntaxSubItem, abstract_syntax_name=abstract_syntax),
            *(_item(items.TransferSyntaxSubItem, transfer_syntax_name=syntax) for syntax in transfer_syntaxes),
        ]
        proposed.append(item)
    titles = f"{called:16}{calling:16}".encode()
    link.write(_encoded(A_ASSOCIATE_RQ(), titles, proposed, dict.fromkeys(as_provider, (False, True)), {}))

    kind, length = link.read_head()
    if kind not in (Pdu.ASSOCIATE_AC, Pdu.ASSOCIATE_RJ):
        raise AssociationError("the peer does not answer in DICOM")
    body = link.read(length)
    if kind == Pdu.ASSOCIATE_RJ:
        name = next((each for each in Rejection if each.value == tuple(body[2:4])), Rejection.NO_REASON_GIVEN).name
        reason = name.replace("_", " ").lower().replace(" ae ", " AE ")
        raise AssociationError(f"the peer rejected the association: {reason}")
    pdu = _decoded(A_ASSOCIATE_AC(), kind, body)
    user = pdu.user_information or items.UserInformationItem()
    accepted = (
        Context(item.context_id, by_id[item.context_id][0], str(item.transfer_syntax), we_request=True)
        for item in pdu.presentation_context
        if item.result == 0 and item.context_id in by_id and item.transfer_syntax in by_id[item.context_id][1]
    )
    return Association(link, accepted, user.maximum_length or 0, str(user.implementation_class_uid))


def _proposal(item: items.PresentationContextItemRQ) -> Proposal:
    return str(item.abstract_syntax or ""), [str(syntax) for syntax in item.transfer_syntax if syntax]


def _decoded(pdu: Any, kind: int, body: bytes) -> Any:
    try:
        pdu.decode(pdu_head(kind, len(body)) + body)
    except Exception:  # pynetdicom raises whatever a bad byte happens to cause.
        raise AssociationError("the peer sent a malformed A-ASSOCIATE PDU") from None
    return pdu


def _encoded(
    pdu: Any, titles: bytes, contexts: list[Any], roles: Mapping[str, tuple[bool, bool]], options: Mapping[str, bytes]
) -> bytes:
    user_data = [
        _item(items.MaximumLengthSubItem, maximum_length_received=BUFFER_BYTES),
        _item(items.ImplementationClassUIDSubItem, implementation_class_uid=IMPLEMENTATION_CLASS_UID),
        *(
            _item(items.SCP_SCU_RoleSelectionSubItem, sop_class_uid=uid, scu_role=int(user), scp_role=int(provider))
            for uid, (user, provider) in roles.items()
        ),
        _item(items.ImplementationVersionNameSubItem, implementation_version_name=IMPLEMENTATION_VERSION_NAME),
        *(
            _item(items.SOPClassExtendedNegotiationSubItem, sop_class_uid=uid, service_class_application_information=v)
            for uid, v in options.items()
        ),
    ]
    pdu.variable_items = [
        _item(items.ApplicationContextItem, application_context_name=APPLICATION_CONTEXT),
        *contexts,
        _item(items.UserInformationItem, user_data=user_data),
    ]
    encoded = pdu.encode()
    return encoded[:10] + titles + encoded[42:]


def _item(kind: type, **values: object) -> Any:
    item = kind()
    for name, value in values.items():
        setattr(item, name, value)
    return item
