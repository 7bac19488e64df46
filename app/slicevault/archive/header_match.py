"""The `match` of a rule for packing or for forwarding."""

from slicevault.dicom.file.header import Header
from slicevault.settings.patterns import Match, fits


def header_matches(header: Header, match: Match) -> bool:
    return all(fits(key, wanted, header.dataset.texts(key) or header.meta.texts(key)) for key, wanted in match.items())
