"""The items of an A-ASSOCIATE request or answer (PS3.8 sections 9.3.2 and 9.3.3, PS3.7 annex D.3.3).

pynetdicom ends an association over any item that it does not know, and over values that we have no use for. Here
only what is needed is read, and the rest is passed over (PS3.8 D.2).
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum

from slicevault.dicom.file.writer import IMPLEMENTATION_VERSION_NAME
from slicevault.dicom.network.commands import printable

ACCEPTANCE = 0
_MOST_UID_CHARACTERS = 64
_ITEM_HEAD = struct.Struct(">BxH")


class _Item(IntEnum):
    APPLICATION_CONTEXT = 0x10
    PROPOSED_CONTEXT = 0x20
    ANSWERED_CONTEXT = 0x21
    ABSTRACT_SYNTAX = 0x30
    TRANSFER_SYNTAX = 0x40
    USER_INFORMATION = 0x50
    MAXIMUM_LENGTH = 0x51
    IMPLEMENTATION_CLASS = 0x52
    ROLES = 0x54
    VERSION_NAME = 0x55
    OPTIONS = 0x56


@dataclass(frozen=True)
class ContextItem:
    """A request has no result, and an answer no abstract syntax."""

    transfer_syntaxes: list[str]
    abstract_syntax: str = ""
    result: int = ACCEPTANCE


@dataclass
class Terms:
    """Roles are the caller's (SCU, SCP), and `options` is extended negotiation. Both are by SOP class."""

    application_context: str = ""
    contexts: dict[int, ContextItem] = field(default_factory=dict)
    most_pdu_bytes: int = 0  # 0 for no limit
    implementation: str = ""
    roles: dict[str, tuple[bool, bool]] = field(default_factory=dict)
    options: dict[str, bytes] = field(default_factory=dict)


def decode_terms(items: bytes) -> Terms:
    """Raises ValueError if an item is longer than what holds it."""
    terms = Terms()
    for kind, value in _items(items):
        if kind == _Item.APPLICATION_CONTEXT:
            terms.application_context = terminated_text(value)
        elif kind in (_Item.PROPOSED_CONTEXT, _Item.ANSWERED_CONTEXT) and len(value) >= 4:
            result = value[2] if kind == _Item.ANSWERED_CONTEXT else ACCEPTANCE
            terms.contexts.setdefault(value[0], _context(result, value[4:]))
        elif kind == _Item.USER_INFORMATION:
            _read_user_information(terms, value)
    return terms


def encode_answer(terms: Terms) -> bytes:
    contexts = (
        _item(
            _Item.ANSWERED_CONTEXT,
            bytes([key, 0, each.result, 0]) + _item(_Item.TRANSFER_SYNTAX, each.transfer_syntaxes[0].encode()),
        )
        for key, each in terms.contexts.items()
    )
    user_information = [
        _item(_Item.MAXIMUM_LENGTH, terms.most_pdu_bytes.to_bytes(4, "big")),
        _item(_Item.IMPLEMENTATION_CLASS, terms.implementation.encode()),
        *(_item(_Item.ROLES, _counted(name) + bytes(roles)) for name, roles in terms.roles.items()),
        _item(_Item.VERSION_NAME, IMPLEMENTATION_VERSION_NAME.encode()),
        *(_item(_Item.OPTIONS, _counted(name) + options) for name, options in terms.options.items()),
    ]
    return (
        _item(_Item.APPLICATION_CONTEXT, terms.application_context.encode())
        + b"".join(contexts)
        + _item(_Item.USER_INFORMATION, b"".join(user_information))
    )


def terminated_text(value: bytes) -> str:
    """Devices written in C send a whole buffer, with whatever lies behind the NUL."""
    return printable(value.lstrip(b"\0 ").partition(b"\0")[0])


def _context(result: int, sub_items: bytes) -> ContextItem:
    if result != ACCEPTANCE:  # PS3.8 table 9-18: the rest is not significant, and is not to be tested.
        return ContextItem([], result=result)
    texts = [(kind, terminated_text(value)) for kind, value in _items(sub_items)]
    uids = [(kind, text) for kind, text in texts if 0 < len(text) <= _MOST_UID_CHARACTERS]
    return ContextItem(
        transfer_syntaxes=[uid for kind, uid in uids if kind == _Item.TRANSFER_SYNTAX],
        abstract_syntax=next((uid for kind, uid in uids if kind == _Item.ABSTRACT_SYNTAX), ""),
    )


def _read_user_information(terms: Terms, sub_items: bytes) -> None:
    for kind, value in _items(sub_items):
        if kind == _Item.MAXIMUM_LENGTH:
            terms.most_pdu_bytes = int.from_bytes(value[:4], "big")
        elif kind == _Item.IMPLEMENTATION_CLASS:
            terms.implementation = terminated_text(value)
        elif kind in (_Item.ROLES, _Item.OPTIONS):
            end = 2 + int.from_bytes(value[:2], "big")
            sop_class, rest = terminated_text(value[2:end]), value[end:]
            if kind == _Item.OPTIONS:
                terms.options[sop_class] = rest
            elif len(rest) >= 2 and any(rest[:2]):  # Asking for neither role can only mean the usual one.
                terms.roles[sop_class] = (bool(rest[0]), bool(rest[1]))


def _items(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Bytes at the end that are too few for an item are padding."""
    at = 0
    while at + _ITEM_HEAD.size <= len(data):
        kind, length = _ITEM_HEAD.unpack_from(data, at)
        at += _ITEM_HEAD.size + length
        if at > len(data):
            raise ValueError("An item does not fit.")
        yield kind, data[at - length : at]


def _item(kind: _Item, value: bytes) -> bytes:
    return _ITEM_HEAD.pack(kind, len(value)) + value


def _counted(uid: str) -> bytes:
    return len(uid).to_bytes(2, "big") + uid.encode()
