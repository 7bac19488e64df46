"""The other archives that this one may call, by their names: an AE title, or a DICOMweb URL."""

from slicevault.archive.access import outgoing_associations, peer_permissions
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.settings import Peer
from slicevault.settings.destinations import DicomwebServer, destination_name, is_url


def configured(archive: Archive) -> list[str]:
    titles = [peer.ae_title for peer in peer_permissions.peers(archive) if peer.port]
    urls = [
        *(each.url for each in archive.settings.dicomweb),
        *filter(is_url, (r.to for r in archive.settings.forward)),
    ]
    return list(dict.fromkeys([*titles, *urls]))


def require_configured(archive: Archive, typed: str) -> str:
    """Whoever has a token cannot make the archive call an address that the admin has not named."""
    try:
        name = destination_name(typed)
    except ValueError as error:
        raise NotFoundError(f"There is no such destination: {error}.") from None
    if name not in configured(archive):
        raise NotFoundError(unknown(name))
    return name


def find(archive: Archive, name: str) -> Peer | DicomwebServer | None:
    """A URL needs no table of its own, unless it needs credentials."""
    if not is_url(name):
        return outgoing_associations.destination(archive, name)
    return next((each for each in archive.settings.dicomweb if each.url == name), None) or DicomwebServer(url=name)


def unknown(name: str) -> str:
    if is_url(name):
        return f"{name} is not in the settings. Add a [[dicomweb]] table with that url."
    return f"{name!r} is not a peer with a port. Add it on the Peers page, or as a [[peers]] table."
