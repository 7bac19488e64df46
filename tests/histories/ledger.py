"""What senders and the admin have been told, and whether an archive keeps to it."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass

from pydicom.encaps import encapsulate

from slicevault.archive.errors import DamageError
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import conflicts, instances, patients
from tests.codecs.volumes import phantom
from tests.support.compressed import LOSSLESS_ENCODERS, RLE, set_fragments
from tests.support.objects import dataset_bytes, file_bytes, image


class LostError(AssertionError):
    pass


class ReturnedError(AssertionError):
    pass


@dataclass(frozen=True)
class Version:
    """A data set. Its files differ only in their meta information."""

    uid: str
    name: str
    files: tuple[bytes, ...]

    def __repr__(self):
        return f"{self.uid} {self.name}"


def _version(number, name):
    series = {"StudyInstanceUID": f"1.{number % 2}", "SeriesInstanceUID": f"2.{number % 2}"}
    modality, files = ("CT", "MR")[number % 2], []  # A rule makes the second near-lossless.
    dataset = image(
        phantom((12, 12) if number % 2 else (24, 32), seed=number),
        SOPInstanceUID=f"3.{number}",
        Modality=modality,
        ImageComments=name,
        **series,
    )
    if number == 2:  # Its frame is rebuilt from a stream that native images share.
        set_fragments(dataset, encapsulate([bytes(LOSSLESS_ENCODERS[RLE](dataset.pixel_array))]))
        dataset.file_meta.TransferSyntaxUID = RLE
    for sender in ("SCANNER", "PACS"):
        dataset.file_meta.SourceApplicationEntityTitle = sender
        files.append(file_bytes(dataset))
    return Version(dataset.SOPInstanceUID, name, tuple(files))


IMAGES = [_version(number, "image") for number in range(5)]
RIVALS = [_version(number, "rival") for number in (0, 2)]
_BY_FILE = {file: version for version in IMAGES + RIVALS for file in version.files}
_BY_DATASET = {hashlib.sha256(dataset_bytes(each.files[0])).digest(): each for each in IMAGES + RIVALS}
_BY_SHA256 = {hashlib.sha256(file).digest(): version for file, version in _BY_FILE.items()}


def version_listed_as(instance):
    return _BY_DATASET[instance.source_dataset_sha256] if instance.source_uid else _BY_SHA256[instance.sha256]


class Ledger:
    def __init__(self):
        self.must = set()  # acknowledged, and not deleted since
        self.may = set()  # sent, and not known to be deleted
        self.corrected = {}  # study -> the accession number that it was last given

    def doubt_corrections(self, studies):
        """They go with their study, which has none left if nothing in it is known to stay."""
        for study in studies - {f"1.{int(each.uid[-1]) % 2}" for each in self.must}:
            self.corrected.pop(study, None)

    def check(self, archive):
        with archive.catalog.read() as connection:
            rivals = conflicts.every(connection)
        listed, found = list(instances.every(archive.catalog)), defaultdict(int)
        for each in listed + rivals:
            try:
                content = b"".join(read_instance.chunks(archive, each))
            except DamageError as error:
                raise LostError(error) from None
            assert each.source_uid or content in _BY_FILE
            found[version_listed_as(each)] += 1
        if lost := self.must - found.keys():
            raise LostError(f"Lost: {lost}")
        if back := found.keys() - self.may:
            raise ReturnedError(f"Deleted, and back: {back}")
        assert {each.sop_instance_uid for each in rivals} <= {each.received_uid for each in listed}
        for study, value in self.corrected.items():
            with archive.catalog.read() as connection:
                if patients.attributes_of_study(connection, study).get("AccessionNumber", value) != value:
                    raise LostError(f"Lost: the correction {value} of {study}")
        return found
