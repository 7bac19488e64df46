"""What this archive is: its addresses, its settings and the words that it knows."""

import re
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from pydicom.datadict import DicomDictionary

from slicecodecs import CODEC_IDS
from slicecodecs.registry import STORED
from slicevault.settings import Settings
from slicevault.web.dependencies import TheArchive
from slicevault.web.urls import DICOMWEB_ROOT, base_url

router = APIRouter(tags=["Operations"])
admin_router = APIRouter(tags=["Operations"])


class About(BaseModel):
    version: str
    ae_title: str
    host: str = Field(description="The interface that it listens on")
    dicom_port: int
    dicom_tls: bool
    dicomweb_url: str
    viewer_url: str | None = Field(description="With {study} in place of a Study Instance UID")
    accept_unknown_senders: bool
    codecs: list[str]


class Setting(BaseModel):
    name: str
    value: Any = Field(description="None for a secret")
    is_secret: bool
    is_default: bool


@router.get("/about")
def about(request: Request, archive: TheArchive) -> About:
    return About(
        version=version("slicevault"),
        dicomweb_url=base_url(request) + DICOMWEB_ROOT,
        codecs=[codec for codec in CODEC_IDS if codec != STORED],
        **archive.settings.model_dump(include=set(About.model_fields)),
    )


@router.get("/dictionary", response_model=dict[str, str])
def dictionary() -> JSONResponse:
    """Attributes' names by their tags, which DICOM JSON leaves out."""
    return JSONResponse({f"{tag:08X}": entry[2] for tag, entry in DicomDictionary.items()})


@admin_router.get("/settings")
def list_settings(archive: TheArchive) -> list[Setting]:
    """In effect in this process, less peers, rules and destinations, which have routes of their own."""
    values = archive.settings.model_dump(mode="json", exclude={"peers", "rules", "dicomweb", "forward"})
    return [
        Setting(
            name=name,
            value=_without_password(values[name]) if field.repr else None,
            is_secret=not field.repr,
            is_default=getattr(archive.settings, name) == field.default,
        )
        for name, field in Settings.model_fields.items()
        if name in values
    ]


def _without_password(value: Any) -> Any:
    return re.sub(r"(?<=://)[^/]*@", "", value) if isinstance(value, str) else value
