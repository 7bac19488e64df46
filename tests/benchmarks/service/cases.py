"""Each case yields (what, our seconds, the seconds that it is compared with), once for each round."""

import json
import statistics
import time

from tests.benchmarks.service.series import Series, resized, slices_in
from tests.benchmarks.service.sites import JPEG_LS, Orthanc, Slicevault
from tests.support.server import wait_for

NATIVE_FILES = 'multipart/related; type="application/dicom"; transfer-syntax=1.2.840.10008.1.2.1'
NATIVE_FRAMES = 'multipart/related; type="application/octet-stream"'
_BACKLOG_SERIES = 4


def ingest(source, folder, rounds):
    datasets = slices_in(source)
    with Slicevault(folder / "ours") as ours, Orthanc(folder / "plain") as orthanc:
        ours.server.wait_idle()
        for _ in range(rounds):
            for what, associations in (("one association", 1), ("four associations", 4)):
                paths = Series(datasets).saved_in(folder / "sent")
                yield f"C-STORE on {what}", *(site.c_store(paths, associations) for site in (ours, orthanc))
            files = Series(datasets).files
            yield "STOW of the series in one request", ours.stow(files), orthanc.stow(files)
            files = Series(datasets).files
            yield "STOW of one image a request", *(sum(s.stow([file]) for file in files) for s in (ours, orthanc))


def retrieval(source, folder, rounds):
    series = Series(slices_in(source))
    paths = series.saved_in(folder / "sent")
    with (
        Slicevault(folder / "ours") as ours,
        Orthanc(folder / "plain") as plain,
        Orthanc(folder / "jpeg-ls", IngestTranscoding=JPEG_LS) as jpeg_ls,
    ):
        for site in (ours, plain, jpeg_ls):
            site.c_store(paths)
        ours.pack()
        for _ in range(rounds):
            theirs = _cold_metadata(plain, series)
            yield "Series metadata, cold", _cold_metadata(ours, series), theirs
            ours.server.wait_idle()
            pairs = [(_cached_frame(ours, series), _cached_frame(plain, series)) for _ in range(100)]
            yield "One frame, cached", *map(statistics.median, zip(*pairs, strict=True))
            their_start, theirs = jpeg_ls.restart_cold(), _whole(jpeg_ls, series)
            yield "A second start", ours.restart_cold(), their_start
            yield "The whole series, cold, against JPEG-LS", _whole(ours, series), theirs
            ours.server.wait_idle()


def backlog(source, folder, rounds):
    datasets = slices_in(source)
    series = Series(datasets)
    with Slicevault(folder / "ours") as ours:
        ours.stow(series.files)
        ours.pack()
        for number in range(rounds):
            ours.restart_cold()
            ours.server.wait_idle()
            idle = _whole(ours, series)
            ours.restart_cold()
            for _ in range(_BACKLOG_SERIES):
                ours.stow(Series(datasets).files)
            pending = ours.server.stats()["pending_instances"]
            ours.begin_packing()
            wait_for(lambda pending=pending: ours.server.stats()["pending_instances"] < pending, "a first pack")
            time.sleep(0.7 * (number % 5))  # so that the rounds meet every stage of a job
            yield "The whole series during a backlog, against idle", _whole(ours, series), idle
            assert ours.server.stats()["pending_instances"], "The backlog ended too soon to count."
            ours.server.wait_packed()


def scaling(source, folder, rounds):
    def seconds(slices, across):
        series = Series(resized(source, slices, across))
        ingest = ours.stow(series.files)  # A set that fills is packed meanwhile, so packing cannot be timed alone.
        return {"Ingest": ingest, "Ingest and packing": ingest + ours.pack(), "Retrieval": _whole(ours, series)}

    with Slicevault(folder / "ours") as ours:
        ours.server.wait_idle()
        seconds(8, 1)
        for _ in range(rounds):
            for what, small, large in (("slices", (128, 1), (1280, 1)), ("pixels in a slice", (32, 1), (32, 10))):
                before, tenfold, after = seconds(*small), seconds(*large), seconds(*small)
                for step in tenfold:
                    yield f"{step} of ten times the {what}", tenfold[step], (before[step] + after[step]) / 2


def _cold_metadata(site, series):
    site.restart_cold()
    reply = site.get(series.path + "/metadata", "application/dicom+json")
    assert len(json.loads(reply.body)) == len(series.files)
    return reply.seconds


def _whole(site, series):
    reply = site.get(series.path, NATIVE_FILES)
    series.check(reply)
    return reply.seconds


def _cached_frame(site, series, number=4):
    reply = site.get(series.frame_path(number), NATIVE_FRAMES)
    assert series.datasets[number].PixelData in reply.body
    return reply.seconds


CASES = {case.__name__: case for case in (ingest, retrieval, backlog, scaling)}
