"""Which presentation contexts a caller gets, and in which transfer syntaxes."""

from collections.abc import Collection, Sequence

from pydicom import uid
from pynetdicom.association import Association
from pynetdicom.presentation import PresentationContext, build_context

from app.dicom.header import EXPLICIT_BIG, EXPLICIT_LITTLE, IMPLICIT_LITTLE, PLAIN_SYNTAXES
from app.settings.model import Service

VERIFICATION = "1.2.840.10008.1.1"

# Any syntax that is not listed may be lossy.
_LOSSLESS = frozenset(
    [
        *PLAIN_SYNTAXES,
        uid.DeflatedExplicitVRLittleEndian,
        uid.RLELossless,
        uid.JPEGLossless,
        uid.JPEGLosslessSV1,
        uid.JPEGLSLossless,
        uid.JPEG2000Lossless,
        uid.JPEG2000MCLossless,
        uid.HTJ2KLossless,
        uid.HTJ2KLosslessRPCL,
        "1.2.840.10008.1.2.1.98",  # Encapsulated Uncompressed
        "1.2.840.10008.1.2.4.110",  # JPEG XL Lossless
        "1.2.840.10008.1.2.8.1",  # Deflated Image Frame Compression
    ]
)


def is_storage_class(abstract_syntax: str) -> bool:
    """Private classes count, and so do standard ones newer than our dictionary."""
    keyword = uid.UID(abstract_syntax).keyword
    return not keyword or ("Storage" in keyword and "StorageCommitment" not in keyword)


def storage_syntax(proposed: Sequence[str]) -> str:
    """The sender's first lossless one: it may be unable to convert. Explicit VR beats the other native ones."""
    offered = [syntax for syntax in proposed if syntax in _LOSSLESS] or list(proposed)
    if offered[0] in PLAIN_SYNTAXES:
        return next(syntax for syntax in (EXPLICIT_LITTLE, IMPLICIT_LITTLE, EXPLICIT_BIG) if syntax in offered)
    return offered[0]


def offer_contexts(association: Association, services: Collection[Service]) -> None:
    """Support just what this caller proposed and may use."""
    supported: dict[str, PresentationContext] = {}
    for proposal in association.requestor.requested_contexts:
        abstract_syntax, proposed = str(proposal.abstract_syntax), list(proposal.transfer_syntax)
        if not proposed or not (
            abstract_syntax == VERIFICATION or ("store" in services and is_storage_class(abstract_syntax))
        ):
            continue
        # pynetdicom has one order of preference for each class, and we need one for each context.
        proposal.transfer_syntax = [uid.UID(storage_syntax(proposed))]
        context = supported.setdefault(abstract_syntax, build_context(abstract_syntax, proposal.transfer_syntax[0]))
        context.add_transfer_syntax(proposal.transfer_syntax[0])
    association.acceptor.supported_contexts = list(supported.values())
