"""Which DICOM attributes the catalog holds, and the forms in which it holds them."""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

from pydicom.datadict import dictionary_VR
from sqlalchemy import Column, Row

from slicevault.catalog.folding import fold_name, fold_text, name_letters, name_words
from slicevault.catalog.tables import instances, series, studies

MOST_CHARACTERS = 512  # The longest of these attributes has 194 by the standard, and an index has its limits.
MOST_ITEMS = 1000  # of a sequence

# As files really write them: 2024-03-01, 2024/3/1, a date with its time behind it; 14:04:38, 9:05, 140438+0100.
_DATE = re.compile(r"([0-9]{4})(?:([0-9]{2})([0-9]{2})|[-./ ]([0-9]{1,2})[-./ ]([0-9]{1,2})(?![0-9]))")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-./])([0-9]{1,2})\2([0-9]{4})(?![0-9])")
_TIME = re.compile(r"([0-9]{1,2})[-:. ]([0-9]{1,2})(?:[-:. ]([0-9]{1,2}))?|([0-9]{2})([0-9]{2})?([0-9]{2})?")
_TIME_END = re.compile(r"(?:[.,:]([0-9]*))? ?(?:Z|[+-][0-9]{2}:?[0-9]{2})?")


class Level(IntEnum):
    PATIENT = 0
    STUDY = 1
    SERIES = 2
    IMAGE = 3


# A dotted keyword is inside a sequence, and has a value for each item.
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
        column.name: _column_value(keyword, text_of(keyword))
        for each in levels
        for keyword, column in COLUMNS[each].items()
    }
    if level == Level.STUDY:
        name, referring = str(values["patient_name"]), str(values["referring_physician_name"])
        groups = [*fold_name(name)[:MOST_CHARACTERS].split("="), "", ""]
        values |= dict(zip(("name_alphabetic", "name_ideographic", "name_phonetic"), groups, strict=False))
        values |= {"name_letters": name_letters(name), "name_words": _spaced_words(name)}
        values |= {"referring_letters": name_letters(referring), "referring_words": _spaced_words(referring)}
        values["referring_folded"] = fold_name(referring)[:MOST_CHARACTERS]
        values["study_description_folded"] = fold_text(str(values["study_description"]))
    if level == Level.SERIES:
        values["series_description_folded"] = fold_text(str(values["series_description"]))
    return values


def attributes_of(row: Row[Any], *levels: Level) -> dict[str, str]:
    """What a row's columns say, by keyword."""
    values = {keyword: getattr(row, column.name) for level in levels for keyword, column in COLUMNS[level].items()}
    return {keyword: "" if value is None else str(value) for keyword, value in values.items()}


def item_values(texts: Sequence[str]) -> str:
    """An attribute's text in each item of a sequence, as one text in which each keeps its place."""
    return "\\".join(text.partition("\\")[0][:MOST_CHARACTERS] for text in texts[:MOST_ITEMS]).rstrip("\\")


def stored_form(vr: str, text: str) -> str | int | None:
    if vr in INTEGER_VRS:
        if len(text) < 10 and text.isascii() and text.isdigit():  # as it is in nearly every image
            return int(text)
        whole = re.fullmatch(r"([+-]?[0-9]{1,10})(\.0*)?", text)
        return int(whole[1]) if whole and abs(int(whole[1])) < 2**31 else None
    text = _storable(text[:MOST_CHARACTERS])
    if vr == "DA" and (date := _DATE.match(_year_first(text))):
        return _in_pairs(date)
    if vr == "TM" and (time := _TIME.match(text)) and (end := _TIME_END.fullmatch(text, time.end())):
        clock = _in_pairs(time)
        return f"{clock}.{end[1][:6]}" if end[1] and len(clock) == 6 else clock.ljust(6, "0")
    return text


def _column_value(keyword: str, text: str) -> str | int | None:
    if "." in keyword:
        return _storable(text)
    return stored_form(VRS[keyword], text.upper() if VRS[keyword] == "CS" else text)


def _storable(text: str) -> str:
    """No database takes a NUL or a lone surrogate."""
    return text.replace("\0", "").encode(errors="replace").decode()


def _year_first(date: str) -> str:
    """With dots the day comes first. Otherwise either may, so only a date that can be read in one way is changed."""
    if found := _YEAR_LAST.match(date):
        month, day = sorted((int(found[1]), int(found[3])))
        if day > 12 >= month or day == month:
            return f"{found[4]}.{month}.{day}"
        if found[2] == ".":
            return f"{found[4]}.{found[3]}.{found[1]}"
    return date


def _in_pairs(numbers: re.Match[str]) -> str:
    return "".join(number.zfill(2) for number in numbers.groups() if number)


def _spaced_words(name: str) -> str:
    return "".join(f" {word}" for word in name_words(name))
