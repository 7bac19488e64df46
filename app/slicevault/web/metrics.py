"""Prometheus metrics: the archive's totals, which any API process can give, and this process's requests."""

import dataclasses
import time
from collections.abc import Iterator

from fastapi import APIRouter, FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slicevault.archive.handle import Archive
from slicevault.archive.monitoring import health
from slicevault.archive.retrieval import search
from slicevault.archive.transfers import sending

router = APIRouter(tags=["Operations"])


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(request: Request) -> Response:
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_LATEST)


def measure(app: FastAPI, archive: Archive) -> None:
    registry = app.state.metrics = CollectorRegistry()
    registry.register(_ArchiveCollector(archive))
    ProcessCollector(registry=registry)
    seconds = Histogram("slicevault_http_request_seconds", "To the last byte", ["route", "status"], registry=registry)
    app.add_middleware(_Timing, seconds=seconds)


class _ArchiveCollector(Collector):
    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def collect(self) -> Iterator[GaugeMetricFamily]:
        state = health.state_of(self._archive)
        values = dataclasses.asdict(search.stats(self._archive)) | {"free_bytes": state.free_bytes}
        for name, value in values.items():
            yield GaugeMetricFamily(f"slicevault_{name}", name.replace("_", " ").capitalize(), value)
        yield GaugeMetricFamily(
            "slicevault_oldest_check_seconds", "Since the least recently checked pack was", state.oldest_check_seconds
        )
        yield GaugeMetricFamily("slicevault_catching_up", "Whether the catalog is behind storage", state.is_catching_up)
        if state.mirror:
            yield GaugeMetricFamily("slicevault_mirror_up", "Whether the mirror is in use", not state.mirror.problem)
        alive = GaugeMetricFamily(
            "slicevault_role_up", "Whether any process of the role was seen lately", labels=["role"]
        )
        for role, is_up in state.roles.items():
            alive.add_metric([role], is_up)
        yield alive
        yield from self._of_destinations()

    def _of_destinations(self) -> Iterator[GaugeMetricFamily]:
        now, found = time.time(), sending.destinations(self._archive)
        for name, meaning, values in (
            ("deliveries_waiting", "Instances and reports to be sent", [each.waiting for each in found]),
            ("deliveries_refused", "Those of them that have failed", [each.refused for each in found]),
            ("oldest_delivery_seconds", "Since the oldest was queued", [now - (e.oldest_at or now) for e in found]),
            ("destination_up", "Whether the last call got through", [not each.error for each in found]),
        ):
            family = GaugeMetricFamily(f"slicevault_{name}", meaning, labels=["destination"])
            for each, value in zip(found, values, strict=True):
                family.add_metric([each.name], value)
            yield family


class _Timing:
    """Requests are labelled by their routes' patterns, which hold no UID or name."""

    def __init__(self, app: ASGIApp, seconds: Histogram) -> None:
        self._app, self._seconds = app, seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.monotonic(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            return await self._app(scope, receive, note_status)
        finally:
            route = scope.get("route")
            label = (
                f"{scope['method']} {route.path}"
                if scope["method"] in getattr(route, "methods", ()) and route
                else "other"
            )
            self._seconds.labels(label, status).observe(time.monotonic() - started)
