"""Checks the URLs of the broker and of S3, whose libraries pass over what they do not know.

No message quotes a URL, which may hold a password. The database's is checked as the catalog is opened.
"""

import math
import re
from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlencode, urlsplit

_SECONDS = ("socket_timeout", "socket_connect_timeout", "health_check_interval")
_FOR_TRANSPORT = (*_SECONDS, "client_name", "global_keyprefix")  # kombu takes these, but not from a URL.
_TLS = ("ssl_cert_reqs", "ssl_check_hostname", "ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_BY_SCHEME = {
    "redis": ("credential_provider",),
    "rediss": ("credential_provider", *_TLS),
    "redis+socket": ("virtual_host",),
}
_CHOICES = {
    "ssl_cert_reqs": ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE"),
    "ssl_check_hostname": ("true", "false", "True", "False"),
}
_ENCODE = "Percent-encode any signs in its password"


def checked_broker(url: str) -> str:
    split_broker_url(url)
    return url


def split_broker_url(url: str) -> tuple[str, dict[str, Any]]:
    """The URL for kombu, and the options for its transport. Raises ValueError."""
    servers, options = [], dict[str, Any]()
    for server in url.split(";"):  # kombu tries them in turn.
        parts = _split(server)
        if parts.scheme not in _BY_SCHEME:
            raise ValueError(f"what follows its semicolon is no Redis URL. {_ENCODE}")
        if parts.scheme != "redis+socket" and not re.fullmatch(r"/?[0-9]*", parts.path):
            raise ValueError(f"after the port comes only the number of a database, such as /0. {_ENCODE}")
        given = _options_in(parts, (*_BY_SCHEME[parts.scheme], *_FOR_TRANSPORT))
        for name in given.keys() & _FOR_TRANSPORT:
            value = _seconds(name, given.pop(name)) if name in _SECONDS else given.pop(name)
            if options.setdefault(name, value) != value:
                raise ValueError(f"{name} has to be the same for all its servers")
        servers.append(server.partition("?")[0] + (f"?{urlencode(given)}" if given else ""))
    return ";".join(servers), options


def checked_bucket(url: str) -> str:
    if url.startswith("s3://") and (re.search(r"[?#]", url) or re.search(r"[@:]", url.split("/")[2])):
        raise ValueError(
            "write it as s3://BUCKET/PREFIX. The endpoint, the region and the keys have settings of their own"
        )
    return url


def checked_endpoint(url: str) -> str:
    if "@" in url or "?" in url:
        raise ValueError("write it as https://HOST:PORT. The region and the keys have settings of their own")
    _split(url)
    return url


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if "#" not in url and parts.port != 0:
            return parts
    except ValueError:
        pass
    raise ValueError(f"it has a #, or a port that is no number from 1 to 65535. {_ENCODE}")


def _options_in(parts: SplitResult, known: tuple[str, ...]) -> dict[str, str]:
    options: dict[str, str] = {}
    for name, value in parse_qsl(parts.query, keep_blank_values=True):
        if name not in known:
            which = f"the option {name}" if re.fullmatch(r"\w+", name) else "an option"
            raise ValueError(f"{parts.scheme}:// does not take {which}. It takes {', '.join(known)}")
        if name in options or not value:
            raise ValueError(f"{name} needs one value")
        if value not in _CHOICES.get(name, (value,)):
            raise ValueError(f"{name} takes one of {', '.join(_CHOICES[name])}")
        options[name] = value
    return options


def _seconds(name: str, text: str) -> float:
    try:
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise ValueError(f"{name} takes a number of seconds above 0")
