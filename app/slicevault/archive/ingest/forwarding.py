"""Which [[forward]] rules apply to an arrival."""

from slicevault.archive.header_match import header_matches
from slicevault.dicom.file.header import Header
from slicevault.settings import Settings
from slicevault.settings.patterns import fits


def destinations_for(settings: Settings, header: Header, sender: str) -> list[str]:
    """`sender` is an AE title, a token's name, or the source of a migration. Nothing goes back to it."""
    names = (
        rule.to
        for rule in settings.forward
        if (not rule.senders or fits("SendingApplicationEntityTitle", rule.senders, [sender]))
        and header_matches(header, rule.match)
    )
    return [name for name in dict.fromkeys(names) if sender not in _names_of(settings, name)]


def _names_of(settings: Settings, destination: str) -> list[str]:
    return [destination, *(each.sends_as for each in settings.dicomweb if each.url == destination and each.sends_as)]
