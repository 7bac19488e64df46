"""The addresses that replies give for our own resources."""

import re
from urllib.parse import quote

from fastapi import Request

from slicevault.catalog.instances import Instance

DICOMWEB_ROOT = "/dicom-web"

_HOST = r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::[0-9]{1,5})?"
_DEFAULT_PORTS = {"http": "80", "https": "443"}


def base_url(request: Request) -> str:
    """The public_url setting, or else what a proxy's headers say, or else the address that was asked."""
    if public_url := request.app.state.archive.settings.public_url:
        return public_url
    scheme = (_forwarded(request, "proto", "(?i)https?") or request.scope["scheme"]).lower()
    server, port = request.scope.get("server") or ("localhost", None)
    host = _forwarded(request, "host", _HOST) or _checked(request.headers.get("Host", ""), _HOST)
    host = host or (f"[{server}]" if ":" in server else server)
    # dicomweb-client sends a Host with no port, so unless a proxy is in between, the socket's is used.
    if any(name == "forwarded" or name.startswith("x-forwarded-") for name in request.headers):
        port = _forwarded(request, "port", "[0-9]{1,5}")
    if port and str(port) != _DEFAULT_PORTS.get(scheme) and ":" not in host.rpartition("]")[2]:
        host += f":{port}"
    prefix = _forwarded(request, "prefix", r"/[\w.~%/-]*") or request.scope.get("root_path", "")
    return f"{scheme}://{host}{prefix}".rstrip("/")


def resource_url(base: str, *uids: str) -> str:
    """Of a study, a series in it, or an instance in that."""
    steps = zip(("studies", "series", "instances"), uids, strict=False)
    return base + DICOMWEB_ROOT + "".join(f"/{name}/{quote(uid, safe='')}" for name, uid in steps)


def instance_url(base: str, instance: Instance) -> str:
    return resource_url(base, instance.study_instance_uid, instance.series_instance_uid, instance.sop_instance_uid)


def _forwarded(request: Request, name: str, pattern: str) -> str:
    """What the outermost proxy saw, from Forwarded (RFC 7239) or X-Forwarded-*. It affects only this caller's reply."""
    pairs = (pair.partition("=") for pair in request.headers.get("Forwarded", "").partition(",")[0].split(";"))
    standard = {key.strip().lower(): value.strip('" ') for key, _, value in pairs}
    return _checked(standard.get(name) or request.headers.get(f"X-Forwarded-{name}", "").partition(",")[0], pattern)


def _checked(text: str, pattern: str) -> str:
    return text.strip() if re.fullmatch(pattern, text.strip(), re.ASCII) else ""
