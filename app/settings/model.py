"""Every setting, with its default. docs/configuration.md describes them."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from app.settings.rules import Rule
from app.settings.section import Section, as_list
from slicecodecs.options import suggest

Service = Literal["store", "find", "retrieve", "commit"]


def _ae_title(title: str) -> str:
    if not (1 <= len(title) <= 16 and title.isascii() and title.isprintable()) or "\\" in title:
        raise ValueError("an AE title is 1 to 16 ASCII characters, with no backslash")
    return title


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AeTitle = Annotated[str, AfterValidator(_ae_title)]


class Peer(Section):
    ae_title: AeTitle
    host: str = Field(min_length=1)
    port: int | None = Field(default=None, ge=1, le=65535)  # where C-MOVE and commitment results go
    allow: tuple[Service, ...] = ("store",)

    @field_validator("allow", mode="before")
    @classmethod
    def _services(cls, given: Any) -> Any:
        given = as_list(given)
        if not isinstance(given, list | tuple):
            return given
        services = [str(service).strip().lower() for service in given]
        for service in services:
            if service not in get_args(Service):
                raise ValueError(f"there is no service {service!r}. {suggest(service, get_args(Service), 'services')}")
        return services


class Settings(Section):
    data: Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())] = Field(
        default=Path("data"), validate_default=True
    )
    host: str = Field(default="127.0.0.1", min_length=1)
    http_port: int = Field(default=8080, ge=0, le=65535)
    dicom_port: int = Field(default=11112, ge=0, le=65535)
    ae_title: AeTitle = "SLICEVAULT"
    admin_token: str | None = Field(default=None, min_length=1, repr=False)
    broker_url: str | None = Field(default=None, repr=False)

    quiet_seconds: float = Field(default=30, ge=0)
    workers: int = Field(default=1, ge=1, le=256)
    cache_megabytes: int = Field(default=512, ge=0)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower_case)] = "info"

    accept_unknown_senders: bool = False
    peers: tuple[Peer, ...] = ()
    rules: tuple[Rule, ...] = ()
