"""Sending to other archives, and the queue of what has not got there yet."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from slicevault.archive.transfers import sending
from slicevault.archive.transfers.sending import Queued
from slicevault.catalog import listing
from slicevault.catalog.deliveries import Destination
from slicevault.settings.destinations import Forward
from slicevault.web.api.paging import NO_NUL, Page, Paging, page_of
from slicevault.web.api.parameters import Uid
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import SERIES, STUDY

router = APIRouter(tags=["Sending"])
admin_router = APIRouter(tags=["Sending"])

Name = Annotated[str, Query(pattern=NO_NUL)]
Filter = Annotated[str | None, Query(pattern=NO_NUL)]


class Receiver(BaseModel):
    peer: str = Field(description="A peer's AE title, or a DICOMweb URL that is in the settings")


class Delivery(BaseModel):
    id: int
    destination: str
    actor: str
    study_instance_uid: str = Field(description="Empty for a storage commitment report")
    sop_instance_uid: str
    created_at: float
    due_at: float
    attempts: int
    error: str | None


class Discarded(BaseModel):
    deliveries: int


@router.post(STUDY + "/send", status_code=202)
def send_study(archive: TheArchive, actor: TheActor, study: Uid, to: Receiver) -> Queued:
    """Queue its instances. They are listed under /deliveries until the receiver has them."""
    return sending.send(archive, actor, to.peer, study)


@router.post(SERIES + "/send", status_code=202)
def send_series(archive: TheArchive, actor: TheActor, study: Uid, series: Uid, to: Receiver) -> Queued:
    return sending.send(archive, actor, to.peer, study, series)


@router.get("/destinations")
def list_destinations(archive: TheArchive) -> list[Destination]:
    return sending.destinations(archive)


@router.get("/deliveries")
def list_deliveries(
    archive: TheArchive, paging: Paging, destination: Filter = None, study: Filter = None, refused: bool = False
) -> Page[Delivery]:
    rows = listing.refused_deliveries() if refused else listing.DELIVERIES
    return page_of(Delivery, archive, rows.where(destination=destination, study_instance_uid=study), paging)


@admin_router.post("/deliveries/retry", status_code=204)
def retry_deliveries(archive: TheArchive, destination: Name) -> None:
    """Try now, and not when the wait is over."""
    sending.retry(archive, destination)


@admin_router.delete("/deliveries")
def discard_deliveries(archive: TheArchive, actor: TheActor, destination: Name, refused: bool = False) -> Discarded:
    """Give up all that is waiting for a destination, or only what it has refused. The images stay here."""
    return Discarded(deliveries=sending.discard(archive, actor, destination, refused))


@admin_router.get("/forward")
def list_forwarding_rules(archive: TheArchive) -> list[Forward]:
    return list(archive.settings.forward)
