"""Trials, which a worker runs on a sample of a set and which change nothing: of every codec, or of near-lossless."""

import io
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from slicecodecs.auto import CANDIDATES
from slicecodecs.encoder import check_request, encode_parts
from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.archive.packing import rule_matching
from slicevault.archive.packing.codec_warmup import compile_kernels
from slicevault.archive.retrieval import read_instance
from slicevault.archive.set_key import BYTES_LAYOUT
from slicevault.archive.trials.sample_frames import Sample, sample_of
from slicevault.archive.trials.standard_codecs import measure_standards
from slicevault.catalog import SetState, instances, jobs, locks, sets, trials
from slicevault.catalog.jobs import Claim
from slicevault.dicom.pixels.native_layout import native_pixels
from slicevault.dicom.rendering.picture import PNG, View, render


def start(archive: Archive, actor: Actor, set_id: int, kind: str, codec: str | None = None, max_error: int = 0) -> int:
    """Returns the job. A set keeps its latest trial of each kind."""
    request = {"codec": check_request(codec, max_error, {})[0], "max_error": max_error} if codec else {}
    with archive.catalog.write(locks.UPKEEP) as connection:
        row = sets.get(connection, set_id)
        if row is None:
            raise NotFoundError(f"There is no set {set_id}.")
        if row.layout == BYTES_LAYOUT:
            raise StateError("This set has no 8- or 16-bit pixels, so no image codec applies to it.")
        if row.state != SetState.PACKED:
            raise StateError("This set is not packed yet. Pack it first.")
        job_id = trials.start(connection, set_id, kind, request)
        trial = "comparison of codecs" if kind == jobs.COMPARE else "near-lossless trial"
        audit_log.add(connection, actor, "change", f"started a {trial} on set {set_id}")
    return job_id


def latest(archive: Archive, set_id: int, kind: str) -> dict[str, Any] | None:
    """The job's row, with its `findings` so far."""
    with archive.catalog.read() as connection:
        return trials.latest(connection, set_id, kind)


def picture(archive: Archive, actor: Actor, set_id: int, name: str) -> bytes:
    with archive.catalog.read() as connection:
        row = trials.picture(connection, set_id, name)
    if row is None:
        raise NotFoundError(f"Set {set_id} has no picture from a near-lossless trial. Run one.")
    audit_log.record(archive, actor, "fetch", row.study_instance_uid)
    return row.content


def run_trial(archive: Archive, claim: Claim, progress: Callable[[float], None]) -> None:
    """Finishes the job. Raises LeaseLostError if a newer trial has taken its place."""
    run = _compare if claim.kind == jobs.COMPARE else _try_near_lossless
    run(archive, claim, sample_of(archive, claim.set_id), progress)


def _compare(archive: Archive, claim: Claim, sample: Sample, progress: Callable[[float], None]) -> None:
    measures: list[dict[str, Any]] = []
    standards = measure_standards(sample)
    for codec in CANDIDATES:
        compile_kernels([codec])  # so that compiling is not timed
        started = time.perf_counter()
        encoded = encode_parts(sample.volume, codec, 0, {})
        between = time.perf_counter()
        decoded = sample.decoded(encoded)
        seconds = {"encode_seconds": between - started, "decode_seconds": time.perf_counter() - between}
        if not np.array_equal(decoded, sample.volume):
            raise ArithmeticError(f"{codec} did not give the sample back.")
        measures.append({"codec": codec, "estimated_bytes": sample.estimate(encoded.size), **seconds})
        progress(len(measures) / len(CANDIDATES))
        with archive.catalog.write(locks.UPKEEP) as connection:
            trials.save(connection, claim, _described(sample) | {"measures": measures, "standards": standards})
            if len(measures) == len(CANDIDATES):
                jobs.finish(connection, claim)


def _try_near_lossless(archive: Archive, claim: Claim, sample: Sample, progress: Callable[[float], None]) -> None:
    instance, header = sample.shown.instance, sample.shown.header
    with archive.catalog.read() as connection:
        request = trials.findings_of(connection, claim)
        referenced = instance.sop_instance_uid in instances.referenced_in_sets(connection, [claim.set_id])
    pixels, pictures = native_pixels(header), {}
    with read_instance.open_checked(archive, instance) as file:
        reason = rule_matching.reason_to_stay_lossless(file, header, pixels, referenced)
    findings = request | _described(sample) | {"lossless_reason": reason}
    if pixels and not reason:
        lossless = encode_parts(sample.volume, request["codec"], 0, {})
        progress(0.5)
        padding = rule_matching.padding_of(header.dataset, pixels)
        near = encode_parts(sample.volume, request["codec"], request["max_error"], {}, exact=padding)
        result = sample.decoded(near)
        errors = result.astype(np.int32) - sample.volume
        findings |= {
            "lossless_bytes": sample.estimate(lossless.size),
            "near_lossless_bytes": sample.estimate(near.size),
            "peak_error": int(np.abs(errors).max()),
            "rms_error": float(np.sqrt(np.mean(np.square(errors, dtype=float)))),
        }
        pictures = {
            "original": _rendered(archive, sample, sample.volume[0]),
            "result": _rendered(archive, sample, result[0]),
            "difference": _amplified(errors[0], request["max_error"]),
        }
    with archive.catalog.write(locks.UPKEEP) as connection:
        jobs.finish(connection, claim)
        trials.save(connection, claim, findings)
        trials.save_pictures(connection, claim, instance.id, pictures)


def _described(sample: Sample) -> dict[str, Any]:
    frames, rows, columns = sample.whole
    pixel_bytes = frames * rows * columns * sample.volume[0, 0, 0].nbytes
    return {"sample_frames": len(sample.volume), "sample_bytes": sample.volume.nbytes, "pixel_bytes": pixel_bytes}


def _rendered(archive: Archive, sample: Sample, values: NDArray[Any]) -> bytes:
    header = sample.shown.header
    with read_instance.open_checked(archive, sample.shown.instance) as file:
        options = {"index": sample.shown_frame, "photometric": sample.photometric, "values": header.values_in(file)}
        return render(values, header.dataset, View(PNG), **options)  # type: ignore[arg-type]


def _amplified(errors: NDArray[Any], max_error: int) -> bytes:
    """Black is no change and white is the bound, in whichever sample changed most."""
    output = io.BytesIO()
    Image.fromarray((np.abs(errors).max(axis=2) * 255 // max_error).astype(np.uint8)).save(output, "PNG")
    return output.getvalue()
