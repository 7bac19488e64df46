"""Tokens, peers and rules."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from slicevault.archive.access import api_tokens, outgoing_associations, peer_list, peer_permissions
from slicevault.archive.access.api_tokens import Role
from slicevault.archive.errors import NotFoundError
from slicevault.catalog import listing
from slicevault.dicom.network.link import AssociationError
from slicevault.settings import Peer, Rule
from slicevault.web.api.paging import Id, Page, Paging, page_of
from slicevault.web.dependencies import TheActor, TheArchive

admin_router = APIRouter(tags=["Access"])


class NewToken(BaseModel):
    name: str = Field(pattern=r"^[^\x00-\x1f\x7f]+$", max_length=64)
    role: Role


class Token(BaseModel):
    id: int
    name: str
    role: Role
    created_at: float


class Secret(Token):
    token: str = Field(description="Shown this once: only its hash is stored")


class KnownPeer(BaseModel):
    id: int | None = Field(description="None for a peer in the settings, which cannot be removed here")
    peer: Peer


class PeerName(BaseModel):
    ae_title: str
    host: str


class Echo(BaseModel):
    seconds: float | None = None
    error: str | None = None


class RefusedSender(BaseModel):
    ae_title: str
    address: str
    attempts: int
    last_at: float
    services: list[str] = Field(description="That it was last refused. Empty if it was not let in at all")


@admin_router.get("/tokens")
def list_tokens(archive: TheArchive, paging: Paging) -> Page[Token]:
    return page_of(Token, archive, listing.TOKENS, paging)


@admin_router.post("/tokens", status_code=201)
def create_token(archive: TheArchive, actor: TheActor, wanted: NewToken) -> Secret:
    return Secret.model_validate(api_tokens.create(archive, actor, wanted.name, wanted.role))


@admin_router.delete("/tokens/{token_id}", status_code=204)
def revoke_token(archive: TheArchive, actor: TheActor, token_id: Id) -> None:
    api_tokens.revoke(archive, actor, token_id)


@admin_router.get("/peers")
def list_peers(archive: TheArchive) -> list[KnownPeer]:
    configured = [KnownPeer(id=None, peer=peer) for peer in archive.settings.peers]
    return configured + [KnownPeer(id=key, peer=peer) for key, peer in peer_list.added_peers(archive).items()]


@admin_router.post("/peers", status_code=201)
def add_peer(archive: TheArchive, actor: TheActor, peer: Peer) -> KnownPeer:
    return KnownPeer(id=peer_list.add_peer(archive, actor, peer), peer=peer)


@admin_router.delete("/peers/{peer_id}", status_code=204)
def remove_peer(archive: TheArchive, actor: TheActor, peer_id: Id) -> None:
    peer_list.remove_peer(archive, actor, peer_id)


@admin_router.post("/peers/echo")
def echo_peer(archive: TheArchive, name: PeerName) -> Echo:
    """Send a C-ECHO to a peer. No other address can be called."""
    for peer in peer_permissions.peers(archive):
        if (peer.ae_title, peer.host) == (name.ae_title, name.host):
            try:
                return Echo(seconds=outgoing_associations.echo(archive, peer))
            except AssociationError as error:
                return Echo(error=str(error))
    raise NotFoundError("There is no peer with that AE title and host.")


@admin_router.get("/refused-senders")
def list_refused_senders(archive: TheArchive) -> list[RefusedSender]:
    """DICOM callers that were refused, altogether or for one service. Adding one as a peer lets it in."""
    return [RefusedSender.model_validate(row) for row in peer_list.refused(archive)]


@admin_router.get("/rules")
def list_rules(archive: TheArchive) -> list[Rule]:
    return list(archive.settings.rules)
