"""Which attributes a correction may set, and to what."""

import datetime
import re
import unicodedata
from collections.abc import Mapping

from pydicom import config
from pydicom.datadict import dictionary_VM, dictionary_VR, keyword_dict, keyword_for_tag
from pydicom.valuerep import validate_value

from slicecodecs.options import suggest
from slicevault.dicom.attributes.query_levels import STUDY_TAGS

IDENTITY_KEYWORDS = ("PatientID", "IssuerOfPatientID", "PatientName", "PatientBirthDate", "PatientSex")

_TEXT_VRS = ("AS", "CS", "DA", "DS", "LO", "LT", "PN", "SH", "ST", "TM")
STUDY_KEYWORDS = frozenset(keyword_for_tag(tag) for tag in STUDY_TAGS if dictionary_VR(tag) in _TEXT_VRS)
PATIENT_KEYWORDS = frozenset(keyword for keyword in STUDY_KEYWORDS if keyword_dict[keyword] >> 16 == 0x0010)


class CorrectionError(ValueError):
    """The message names the attribute, never its value."""


def checked_values(given: Mapping[str, str], allowed: frozenset[str]) -> dict[str, str]:
    """In DICOM's own spelling. An empty value clears the attribute."""
    if not given:
        raise CorrectionError("Give at least one DICOM keyword with its right value.")
    for keyword in given.keys() - allowed:
        if keyword in keyword_dict:
            level = "a study's" if allowed is STUDY_KEYWORDS else "a patient's"
            raise CorrectionError(f"{keyword} is not one of {level} attributes that can be corrected.")
        raise CorrectionError(
            f"There is no keyword {keyword[:64]!a}. {suggest(keyword, IDENTITY_KEYWORDS, 'usual ones')}"
        )
    return {keyword: _checked(keyword, value) for keyword, value in given.items()}


def _checked(keyword: str, text: str) -> str:
    vr, text = dictionary_VR(keyword), text.strip()
    is_free_text = vr in ("LT", "ST")
    if any(unicodedata.category(c) in ("Cc", "Cs") and not (is_free_text and c in "\t\r\n") for c in text):
        raise CorrectionError(f"{keyword} has a control character.")
    values = [text] if is_free_text else [each.strip() for each in text.split("\\")]
    if len(values) > (1 if dictionary_VM(keyword) == "1" else 64):
        raise CorrectionError(f"{keyword} has too many values. A backslash separates them.")
    if keyword == "PatientID" and not text:
        raise CorrectionError("PatientID cannot be empty.")
    if keyword == "PatientSex" and text.upper() not in ("M", "F", "O", ""):
        raise CorrectionError("PatientSex must be M, F, O or empty.")
    return "\\".join(value and _in_form(keyword, vr, value) for value in values)


def _in_form(keyword: str, vr: str, value: str) -> str:
    try:
        if vr == "DA":
            if not re.fullmatch(r"[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2}", value):
                raise ValueError
            return datetime.date.fromisoformat(value).isoformat().replace("-", "")
        value = value.upper() if vr == "CS" else value.replace(":", "") if vr == "TM" else value
        if (vr == "TM" and "-" in value) or (vr == "PN" and any(each.count("^") > 4 for each in value.split("="))):
            raise ValueError
        validate_value(vr, value, config.RAISE)
    except ValueError:
        form = {"DA": "a date, YYYYMMDD", "TM": "a time, HHMMSS", "PN": "FAMILY^GIVEN, in at most 64 characters"}
        form |= {"LO": "at most 64 characters", "SH": "at most 16 characters"}
        raise CorrectionError(f"{keyword} must be {form.get(vr, f'a valid value of the VR {vr}')}.") from None
    return value
