"""The addresses that replies give for our own resources."""

from urllib.parse import quote

from fastapi import Request

DICOMWEB_ROOT = "/dicom-web"


def base_url(request: Request) -> str:
    """dicomweb-client sends a Host with no port, so unless a proxy is in between, the socket's is used."""
    url, (_, port) = request.base_url, request.scope.get("server") or (None, None)
    proxied = any(name in request.headers for name in ("forwarded", "x-forwarded-for", "x-forwarded-host"))
    if not proxied and port not in (None, 80, 443) and ":" not in url.netloc.rpartition("]")[2]:
        url = url.replace(netloc=f"{url.netloc}:{port}")
    return str(url).rstrip("/")


def resource_url(base: str, *uids: str) -> str:
    """Of a study, a series in it, or an instance in that."""
    steps = zip(("studies", "series", "instances"), uids, strict=False)
    return base + DICOMWEB_ROOT + "".join(f"/{name}/{quote(uid, safe='')}" for name, uid in steps)
