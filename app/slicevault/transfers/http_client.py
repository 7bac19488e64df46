"""The client for another archive's DICOMweb. It calls only that URL: it follows no redirect or proxy variable."""

import logging

import httpx

from slicevault.archive.access.outgoing_associations import ANSWER_SECONDS, CONNECT_SECONDS
from slicevault.dicom.file.writer import IMPLEMENTATION_VERSION_NAME
from slicevault.settings import Settings
from slicevault.settings.destinations import DicomwebServer
from slicevault.settings.tls import client_context

_MOST_ERROR_CHARACTERS = 200


def open_client(settings: Settings, server: DicomwebServer) -> httpx.Client:
    for name in ("httpx", "httpcore"):  # They would log each URL, and a query may hold a patient's ID.
        logging.getLogger(name).setLevel(logging.WARNING)
    has_password = server.username is not None or server.password is not None
    headers = {"Authorization": f"Bearer {server.token}"} if server.token else {}
    return httpx.Client(
        base_url=server.url,
        headers={"User-Agent": IMPLEMENTATION_VERSION_NAME, **headers},
        auth=(server.username or "", server.password or "") if has_password else None,
        verify=client_context(settings) if server.url.startswith("https") else False,
        timeout=httpx.Timeout(ANSWER_SECONDS, connect=CONNECT_SECONDS),
        trust_env=False,
    )


def cause_of(error: httpx.HTTPError) -> str:
    if isinstance(error, httpx.TimeoutException):
        return "it did not answer in time"
    return str(error).rpartition("] ")[2].rstrip(".")[:_MOST_ERROR_CHARACTERS].lower() or "the connection broke"


def meaning_of(response: httpx.Response) -> str:
    """Its body is never repeated: it may name a patient."""
    status, hint = response.status_code, ""
    if status in (401, 403):
        hint = " Check the credentials in its [[dicomweb]] table."
    elif status in (404, 405) or status < 400:
        hint = " Check that the URL is its DICOMweb root."
    return f"It answered with HTTP status {status}{', and not in DICOMweb' if status < 300 else ''}.{hint}"
