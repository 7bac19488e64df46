"""Which presentation contexts a caller gets, in which transfer syntaxes and roles."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from pydicom import uid

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval.network_datasets import syntaxes_held
from slicevault.dicom.conversion.transcode import TARGETS, can_transcode
from slicevault.dicom.file.header import EXPLICIT_BIG, EXPLICIT_LITTLE, IMPLICIT_LITTLE, PLAIN_SYNTAXES
from slicevault.dicom.file.transfer_syntaxes import DECODABLE, OCTET_STREAM, is_video, media_type_of
from slicevault.dicom.network.association import Context
from slicevault.dicom.network.commands import Operation
from slicevault.dicom.network.handshake import Answer, Call, Refusal
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS
from slicevault.dimse.sop_classes import SOP_CLASSES, STORAGE, sop_class
from slicevault.settings.model import Service

MESSAGE_SYNTAXES = (EXPLICIT_LITTLE, IMPLICIT_LITTLE)  # for all but storage

# Any syntax that is not listed may be lossy.
LOSSLESS = frozenset(
    [
        *PLAIN_SYNTAXES,
        uid.DeflatedExplicitVRLittleEndian,
        uid.JPEG2000MCLossless,
        *(syntax for syntax, compression in DECODABLE.items() if not compression.lossy_method),
    ]
)

# PS3.4 C.5: the leading options that we have. For C-FIND: relational, combined date and time, fuzzy names.
_OPTIONS = {Operation.C_FIND: 3, Operation.C_MOVE: 1, Operation.C_GET: 1}


def negotiate(archive: Archive, call: Call, services: Collection[Service], accept_lossy: bool) -> Answer:
    receives = {name for name, (_, provider) in call.roles.items() if provider and "retrieve" in services}
    held = syntaxes_held(archive) if receives else {}
    chosen: dict[str, list[str]] = defaultdict(list)
    answer = Answer({}, {}, {})
    for context_id, (name, proposed) in call.proposals.items():
        kind = sop_class(name)
        if kind is None:
            answer.contexts[context_id] = Refusal.ABSTRACT_SYNTAX
            continue
        they_request = call.roles.get(name, (True, False))[0] and (kind.service is None or kind.service in services)
        we_request = kind is STORAGE and name in receives
        if kind is not STORAGE:
            proposed = [syntax for syntax in MESSAGE_SYNTAXES if syntax in proposed]
        if not (they_request or we_request):
            answer.contexts[context_id] = Refusal.NOT_ALLOWED
        elif not proposed:
            answer.contexts[context_id] = Refusal.TRANSFER_SYNTAXES
        else:
            if they_request:
                syntax = storage_syntax(proposed, accept_lossy)
            else:
                syntax = sending_syntax(proposed, held.get(name, Counter()), chosen[name])
            chosen[name].append(syntax)
            answer.contexts[context_id] = Context(context_id, name, syntax, we_request)
            if name in call.roles:
                answer.roles[name] = (they_request, we_request)
    for name, asked in call.options.items():
        if name in chosen and name in SOP_CLASSES and (count := _OPTIONS.get(SOP_CLASSES[name].operation)):
            answer.options[name] = bytes(place < count and byte == 1 for place, byte in enumerate(asked[:8]))
    return answer


def offers_lossy_stills_first(call: Call) -> bool:
    """Whether the peer's `accept_lossy` would change the answer."""
    offers = (proposed for _, proposed in call.proposals.values() if proposed)
    return any(storage_syntax(proposed, accept_lossy=True) != storage_syntax(proposed) for proposed in offers)


def storage_syntax(proposed: Sequence[str], accept_lossy: bool = False) -> str:
    """The sender's first lossless one: it may be unable to convert. Explicit VR beats the other native ones.

    Senders put the default syntax behind a video's because the standard tells them to, but none can convert to it.
    """
    known = (syntax for syntax in proposed if syntax in LOSSLESS or media_type_of(syntax) != OCTET_STREAM)
    first = next(known, proposed[0])
    if is_video(first) or (accept_lossy and first not in LOSSLESS):
        return first
    offered = [syntax for syntax in proposed if syntax in LOSSLESS] or list(proposed)
    if offered[0] in PLAIN_SYNTAXES:
        return next(syntax for syntax in (EXPLICIT_LITTLE, IMPLICIT_LITTLE, EXPLICIT_BIG) if syntax in offered)
    return offered[0]


def sending_syntax(proposed: Sequence[str], held: Counter[str], chosen: Collection[str]) -> str:
    """C-GET fixes a syntax before it says what it wants, so this goes by what the archive holds of the class.

    It takes the one that makes the most instances deliverable, then the one that leaves the most unchanged.
    """

    def merit(syntax: str) -> tuple[int, int, bool, bool, bool]:
        usable = [*chosen, syntax]
        deliverable = (kept for kept in held if any(kept == each or can_transcode(kept, each) for each in usable))
        unchanged = 0 if syntax in chosen else held[syntax]
        fallbacks = syntax == EXPLICIT_LITTLE, syntax == IMPLICIT_LITTLE, syntax in COMPRESSED_TARGETS
        if syntax in COMPRESSED_TARGETS and set(proposed).isdisjoint(TARGETS):  # It takes only what is compressed.
            deliverable = (kept for kept in held if kept in usable or can_transcode(kept, EXPLICIT_LITTLE))
        return sum(held[kept] for kept in deliverable), unchanged, *fallbacks

    return max(proposed, key=merit)
