"""Other archives that speak DICOMweb, and the rules that forward new arrivals."""

import re
from typing import Annotated, Any, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from slicevault.settings.patterns import Match, read_match
from slicevault.settings.section import Section, as_list

_SENDER_KEYS = ("sender", "aetitle", "callingaetitle", "callingae", "senderaetitle")


def is_url(name: str) -> bool:
    return "://" in name


def dicomweb_url(typed: str) -> str:
    """In one spelling, since queues and credentials are found by it. No message repeats it: it may hold a password."""
    try:
        parts = urlsplit(typed.strip())
        is_whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_whole = False
    if not is_whole or re.search(r"[^!-~]", typed.strip()):
        raise ValueError("a DICOMweb URL looks like https://pacs.example.org/dicom-web")
    if "@" in parts.netloc:
        raise ValueError(
            "the user name and password belong in a [[dicomweb]] table of the settings, and not in the URL"
        )
    if parts.query or parts.fragment:
        raise ValueError("a DICOMweb URL has no part after ? or #")
    return f"{parts.scheme}://{parts.netloc.lower()}{parts.path.rstrip('/').removesuffix('/studies')}"


def destination_name(typed: str) -> str:
    """A peer's AE title, or a DICOMweb URL."""
    if is_url(name := typed.strip()):
        return dicomweb_url(name)
    if not (1 <= len(name) <= 16 and name.isascii() and name.isprintable()) or "\\" in name:
        raise ValueError("give a peer's AE title, or a DICOMweb URL that starts with http:// or https://")
    return name


def split_credentials(url: Any) -> tuple[Any, dict[str, str]]:
    """The URL without a user name and password, and those as the keys of a [[dicomweb]] table."""
    if not (found := isinstance(url, str) and re.fullmatch(r"\s*(\w+://)([^/:]*)(?::([^/]*))?@(.*)", url)):
        return url, {}
    return found[1] + found[4], {"username": unquote(found[2]), "password": unquote(found[3] or "")}


class DicomwebServer(Section):
    url: Annotated[str, AfterValidator(dicomweb_url)]
    token: str | None = Field(default=None, pattern=r"^[!-~]+$", repr=False)
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    sends_as: str | None = None  # the token's name or the AE title under which its own images reach us

    @classmethod
    def _gather(cls, table: dict[str, Any]) -> dict[str, Any]:
        url, credentials = split_credentials(table.get("url"))
        if credentials.keys() & table.keys():
            raise ValueError("the user name and password are given twice")
        return table | {"url": url, **credentials} if credentials else table

    @model_validator(mode="after")
    def _one_way_to_sign_in(self) -> Self:
        if self.token and (self.username is not None or self.password is not None):
            raise ValueError("give a token, or a username and a password, and not both")
        return self


class Forward(Section):
    to: Annotated[str, AfterValidator(destination_name)]
    match: Annotated[Match, BeforeValidator(lambda given: read_match(given))] = Field(default={})
    senders: tuple[str, ...] = ()  # patterns, which are typed inside `match`

    @classmethod
    def _gather(cls, table: dict[str, Any]) -> dict[str, Any]:
        match, table = table.get("match", {}), dict(table)
        if isinstance(match, dict):
            match = dict(match)
            for key in [key for key in match if "".join(filter(str.isalnum, key)).lower() in _SENDER_KEYS]:
                given = as_list(match.pop(key))
                table["senders"] = given if isinstance(given, list | tuple) else [given]
                if not table["senders"]:
                    raise ValueError(f"match.{key} names no sender, so the rule would never apply")
        return table | {"match": match}


def with_servers_of_rules(settings: dict[str, Any]) -> dict[str, Any]:
    """A password in a rule's URL moves to a [[dicomweb]] table, so that the rule can be shown and logged."""
    rules, servers = settings.get("forward"), settings.get("dicomweb", ())
    if not (isinstance(rules, list | tuple) and isinstance(servers, list | tuple)):
        return settings
    rules, servers = list(rules), list(servers)
    for at, rule in enumerate(rules):
        for key in (key for key in rule if str(key).strip().lower() == "to") if isinstance(rule, dict) else ():
            url, credentials = split_credentials(rule[key])
            if credentials:
                rules[at] = rule | {key: url}
                servers.append({"url": url, **credentials})
    return settings | {"forward": rules, "dicomweb": servers}
