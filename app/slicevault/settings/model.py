"""Every setting, with its default. docs/configuration.md describes them."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from slicecodecs.options import suggest
from slicevault import character_sets
from slicevault.settings.addresses import Origins, OwnHost, PublicUrl, Senders, ViewerUrl, peer_host, split_port
from slicevault.settings.destinations import DicomwebServer, Forward, with_servers_of_rules
from slicevault.settings.rules import Rule, checked_order
from slicevault.settings.section import Section, as_list
from slicevault.settings.service_urls import checked_broker, checked_bucket, checked_endpoint

Service = Literal["store", "find", "retrieve", "commit", "correct"]
ALREADY_STORED = "already stored"  # a context for validation


def _ae_title(title: str) -> str:
    if not (1 <= len(title) <= 16 and title.isascii() and title.isprintable()) or "\\" in title:
        raise ValueError("an AE title is 1 to 16 ASCII characters, with no backslash")
    return title


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _mirror(place: str) -> str:
    """In one spelling, since the catalog compares it with the one that it knows."""
    if found := re.fullmatch(r"s3://([^/]+.*?)/*", place, re.IGNORECASE):
        return f"s3://{found[1]}"
    if place.startswith(("\\\\", "//")):  # It would become a folder on this machine's own disk.
        raise ValueError("mount the share, and give the folder where it is mounted")
    if not place or re.match(r"\w+:", place):
        raise ValueError("it must be a folder, or s3://BUCKET/PREFIX")
    return os.path.normpath(Path(place).expanduser().absolute())


def _not_blank(path: Any) -> Any:
    if isinstance(path, str) and not path.strip():  # It would mean the working directory.
        raise ValueError("it is empty. Give a path, or leave this setting out")
    return path


def _character_set(name: str) -> str:
    if not character_sets.is_known(name):
        raise ValueError(f"{name!r} is not a character set. Give a term such as ISO_IR 144, or a name such as cp1251")
    return name


AeTitle = Annotated[str, AfterValidator(_ae_title)]
TypedPath = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(lambda path: path.expanduser().absolute())]


def transfer_syntax_uid(typed: str) -> str:
    """From its UID or its keyword."""
    from pydicom.uid import UID_dictionary  # slow to import, and few settings need it

    known = {entry[4].lower(): uid for uid, entry in UID_dictionary.items() if entry[1] == "Transfer Syntax"}
    if typed in known.values():
        return typed
    if (keyword := "".join(filter(str.isalnum, typed)).lower()) not in known:
        raise ValueError(f"{typed!r} is not a transfer syntax. Give its UID, or a keyword such as JPEGLSLossless")
    return known[keyword]


class Peer(Section):
    ae_title: AeTitle
    host: str  # an address, a name or a network
    port: int | None = Field(default=None, ge=1, le=65535)  # where C-MOVE and commitment results go
    allow: tuple[Service, ...] = ("store",)
    tls: bool = False  # for the associations that we open to it
    accept_lossy: bool = False  # Take a lossy syntax that it offers first.
    send_as: tuple[str, ...] = Field(default=(), max_length=16)  # transfer syntaxes to offer it first

    @classmethod
    def _gather(cls, table: dict[str, Any]) -> dict[str, Any]:
        """The port may stand after the host."""
        host, port = split_port(str(table.get("host", "")))
        is_only_port = port is not None and str(table.get("port") or port) == str(port)
        return table | {"host": host, "port": port} if is_only_port else table

    @field_validator("host")
    @classmethod
    def _host(cls, host: str, info: ValidationInfo) -> str:
        if info.context == ALREADY_STORED:  # One that an earlier release took must not shut the others out.
            return host
        if split_port(host)[1] is not None:
            raise ValueError("it ends in one port, and `port` gives another. Write the host alone")
        return peer_host(host)

    @model_validator(mode="after")
    def _can_be_called(self) -> Self:
        if self.port and "/" in self.host:
            raise ValueError("a network cannot be called. Leave out the port, or give one address")
        return self

    @field_validator("send_as", mode="before")
    @classmethod
    def _syntaxes(cls, given: Any) -> Any:
        given = as_list(given)
        return [transfer_syntax_uid(str(each).strip()) for each in given] if isinstance(given, list | tuple) else given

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
    data: TypedPath = Field(default=Path("data"), validate_default=True)
    host: OwnHost = Field(default="127.0.0.1", min_length=1)
    http_port: int = Field(default=8080, ge=0, le=65535)
    dicom_port: int = Field(default=11112, ge=0, le=65535)
    hl7_port: int | None = Field(default=None, ge=0, le=65535)
    hl7_senders: Senders = ()  # With none, only this machine may send.
    ae_title: AeTitle = "SLICEVAULT"
    admin_token: str | None = Field(default=None, min_length=1, repr=False)
    public_url: PublicUrl | None = None
    viewer_url: ViewerUrl | None = None
    cors_origins: Origins = ()
    default_character_set: Annotated[str, AfterValidator(_character_set)] = "ISO_IR 100"

    database_url: str | None = Field(default=None, pattern=r"^postgres(ql)?(\+psycopg)?://", repr=False)
    broker_url: str | None = Field(default=None, pattern=r"^(rediss?|redis\+socket)://", repr=False)
    s3_url: str | None = Field(default=None, pattern=r"^s3://[^/]+")
    s3_endpoint: str | None = Field(default=None, pattern=r"^https?://[^/]+")
    s3_region: str = "us-east-1"
    s3_access_key: str | None = Field(default=None, repr=False)
    s3_secret_key: str | None = Field(default=None, repr=False)

    mirror: Annotated[str, AfterValidator(_mirror)] | None = None
    mirror_s3_endpoint: str | None = Field(default=None, pattern=r"^https?://[^/]+")
    mirror_s3_region: str = "us-east-1"
    mirror_s3_access_key: str | None = Field(default=None, repr=False)
    mirror_s3_secret_key: str | None = Field(default=None, repr=False)

    tls_certificate: TypedPath | None = None
    tls_key: TypedPath | None = None  # if it is not in the certificate's file
    tls_client_ca: TypedPath | None = None  # DICOM callers then need a certificate from it
    dicom_tls: bool = False
    http_tls: bool = False
    http_client_certificates: bool = False

    max_object_megabytes: int = Field(default=16384, ge=1)
    min_free_megabytes: int = Field(default=512, ge=0)
    audit_days: float | None = Field(default=None, gt=0, allow_inf_nan=False)  # None keeps the log for ever.
    scrub_days: float = Field(default=30, gt=0)
    scrub_megabytes_per_second: float = Field(default=20, gt=0)

    quiet_seconds: float = Field(default=30, ge=0)
    workers: int = Field(default=1, ge=1, le=256)
    cache_megabytes: int = Field(default=512, ge=0)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower_case)] = "info"
    log_format: Annotated[Literal["text", "json"], BeforeValidator(_lower_case)] = "text"

    accept_unknown_senders: bool = False
    peers: tuple[Peer, ...] = ()
    rules: Annotated[tuple[Rule, ...], AfterValidator(checked_order)] = ()

    dicomweb: tuple[DicomwebServer, ...] = Field(default=(), repr=False)
    forward: tuple[Forward, ...] = ()
    changes_days: float = Field(default=30, gt=0)
    migration_backlog_megabytes: int = Field(default=4096, ge=1)

    @classmethod
    def _gather(cls, table: dict[str, Any]) -> dict[str, Any]:
        return with_servers_of_rules(table)

    @field_validator("dicomweb")
    @classmethod
    def _one_table_each(cls, servers: tuple[DicomwebServer, ...]) -> tuple[DicomwebServer, ...]:
        if len({each.url for each in set(servers)}) < len(set(servers)):
            raise ValueError("one URL is given twice, with different settings")
        return servers

    @field_validator("broker_url", "s3_url", "mirror", "s3_endpoint", "mirror_s3_endpoint")
    @classmethod
    def _nothing_is_dropped(cls, url: str | None, info: ValidationInfo) -> str | None:
        checks = {"broker_url": checked_broker, "s3_url": checked_bucket, "mirror": checked_bucket}
        return url and checks.get(info.field_name or "", checked_endpoint)(url)

    @model_validator(mode="after")
    def _tls_is_complete(self) -> Self:
        if (self.http_tls or self.dicom_tls) and not self.tls_certificate:
            raise ValueError("http_tls and dicom_tls need tls_certificate")
        if self.http_client_certificates and not (self.http_tls and self.tls_client_ca):
            raise ValueError("http_client_certificates needs http_tls and tls_client_ca")
        return self

    @model_validator(mode="after")
    def _forwards_to_the_peer_that_is_meant(self) -> Self:
        """Any other unknown title may be that of a peer which was added in the dashboard."""
        titles = {peer.ae_title for peer in self.peers}
        for rule in (each for each in self.forward if each.to not in titles):
            for title in (each for each in titles if each.lower() == rule.to.lower().rstrip(".,;")):
                raise ValueError(f"a forwarding rule sends to {rule.to!r}, but the peer's AE title is {title!r}")
        return self

    @model_validator(mode="after")
    def _mirror_is_elsewhere(self) -> Self:
        if not self.mirror:
            return self
        if self.mirror.startswith("s3://"):
            is_same_server = self.s3_url and self.s3_endpoint == self.mirror_s3_endpoint
            own, mirror = Path(self.s3_url if is_same_server and self.s3_url else "/"), Path(self.mirror)
        else:
            own, mirror = (self.data / "objects").resolve(), Path(self.mirror).resolve()
        if mirror.is_relative_to(own) or own.is_relative_to(mirror):
            raise ValueError("mirror overlaps the place where the archive keeps its objects, so it would be no copy")
        return self
