"""Which DICOM attributes the catalog holds, and the forms in which it holds them."""

import re
import unicodedata
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from pydicom.datadict import dictionary_VR
from sqlalchemy import Column

from slicevault.catalog.tables import instances, series, studies

MOST_CHARACTERS = 512  # The longest of these attributes has 194 by the standard, and an index has its limits.


class Level(IntEnum):
    PATIENT = 0
    STUDY = 1
    SERIES = 2
    IMAGE = 3


# A dotted keyword is inside the first item of a sequence.
COLUMNS: dict[Level, dict[str, Column[Any]]] = {
    Level.PATIENT: {
        "PatientID": studies.c.patient_id,
        "IssuerOfPatientID": studies.c.issuer_of_patient_id,
        "PatientName": studies.c.patient_name,
        "PatientBirthDate": studies.c.patient_birth_date,
        "PatientSex": studies.c.patient_sex,
    },
    Level.STUDY: {
        "StudyInstanceUID": studies.c.study_instance_uid,
        "StudyDate": studies.c.study_date,
        "StudyTime": studies.c.study_time,
        "AccessionNumber": studies.c.accession_number,
        "StudyID": studies.c.study_id,
        "StudyDescription": studies.c.study_description,
        "ReferringPhysicianName": studies.c.referring_physician_name,
        "TimezoneOffsetFromUTC": studies.c.timezone_offset_from_utc,
    },
    Level.SERIES: {
        "SeriesInstanceUID": series.c.series_instance_uid,
        "Modality": series.c.modality,
        "SeriesNumber": series.c.series_number,
        "SeriesDescription": series.c.series_description,
        "SeriesDate": series.c.series_date,
        "SeriesTime": series.c.series_time,
        "BodyPartExamined": series.c.body_part_examined,
        "PerformedProcedureStepStartDate": series.c.performed_step_start_date,
        "PerformedProcedureStepStartTime": series.c.performed_step_start_time,
        "RequestAttributesSequence.ScheduledProcedureStepID": series.c.scheduled_step_id,
        "RequestAttributesSequence.RequestedProcedureID": series.c.requested_procedure_id,
    },
    Level.IMAGE: {
        "SOPInstanceUID": instances.c.sop_instance_uid,
        "SOPClassUID": instances.c.sop_class_uid,
        "AvailableTransferSyntaxUID": instances.c.transfer_syntax_uid,
        "InstanceNumber": instances.c.instance_number,
        "Rows": instances.c.rows,
        "Columns": instances.c.columns,
        "BitsAllocated": instances.c.bits_allocated,
        "NumberOfFrames": instances.c.number_of_frames,
    },
}

VRS = {keyword: dictionary_VR(keyword.split(".")[-1]) for columns in COLUMNS.values() for keyword in columns}
INTEGER_VRS = ("IS", "US")


def column_values(level: Level, text_of: Callable[[str], str]) -> dict[str, Any]:
    """The columns of a new row at this level. `text_of` gives an attribute's value by its keyword."""
    levels = (Level.PATIENT, Level.STUDY) if level == Level.STUDY else (level,)
    values = {
        column.name: stored_form(VRS[keyword], text_of(keyword))
        for each in levels
        for keyword, column in COLUMNS[each].items()
    }
    if level == Level.STUDY:
        name = str(values["patient_name"])
        groups = [*fold_name(name).split("="), "", ""]
        values |= dict(zip(("name_alphabetic", "name_ideographic", "name_phonetic"), groups, strict=False))
        values["name_words"] = "".join(f" {word}" for word in name_words(name))
        values["referring_folded"] = fold_name(str(values["referring_physician_name"]))
    return values


def stored_form(vr: str, text: str) -> str | int | None:
    if vr in INTEGER_VRS:
        return int(text) if re.fullmatch(r"[+-]?[0-9]{1,10}", text) and abs(int(text)) < 2**31 else None
    # No database takes a NUL or a lone surrogate.
    text = text[:MOST_CHARACTERS].replace("\0", "").encode(errors="replace").decode()
    if vr == "DA":
        return text.replace(".", "")  # ACR-NEMA wrote 1997.04.24 and 14:04:38.
    if vr == "TM" and text:
        return text.replace(":", "").ljust(6, "0")
    return text


def fold_name(name: str) -> str:
    """Without letter case, or the empty components that may or may not end a group."""
    groups = unicodedata.normalize("NFKC", name).casefold().split("=")
    return "=".join(group.strip().rstrip("^ ") for group in groups).rstrip("=")[:MOST_CHARACTERS]


def name_words(name: str) -> list[str]:
    """For fuzzy matching: without case, accents or punctuation. Wildcards stay."""
    letters = (c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return re.findall(r"[\w*?]+", "".join(letters).replace("'", ""))
