"""A `match` table: DICOM keywords, each with patterns of which one has to fit.

A pattern that fits nothing passes its images on to the next rule, which may discard pixels. So what people type is
read as they mean it, or refused.
"""

import difflib
import fnmatch
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

log = logging.getLogger(__name__)

Match = dict[str, tuple[str, ...]]

_SEPARATORS = re.compile(r"[,;|]")
_NUMBER_VRS = frozenset({"DS", "FD", "FL", "IS", "SL", "SS", "SV", "UL", "US", "UV"})
_FREE_TEXT_VRS = frozenset({"AE", "LO", "LT", "PN", "SH", "ST", "UC", "UR", "UT"})
# What a value can look like (PS3.5 table 6.2-1), with the liberties that scanners take, and how to say so.
_FORMS = {
    "AS": (r"\d{3}[DWMY]|[\dDWMY]*[*?][\dDWMY*?]*", 'an age such as "045Y" or "00?Y"'),
    "CS": (r"[\w *?/+.&\\-]*", 'a code such as "CT", with * and ? as the only wildcards'),
    "DA": (r"\d{8}|[\d?]{8}|[\d?]*\*[\d*?]*", 'a date such as "20240131" or "2024*", and no range'),
    "DT": (r"[\d.*?]+([+-][\d?]{4})?", 'a time such as "20240131*", and no range'),
    "TM": (r"[\d.*?]+", 'a time such as "101500" or "10*", and no range'),
    "UI": (r"[\d.*?]+", 'a UID, or its keyword such as "MRImageStorage"'),
    **dict.fromkeys(_NUMBER_VRS, (r"(\\?[+-]?[\d.*?]++(e[+-]?\d+)?(?![+-]))+", "a number, and no range or comparison")),
}
_NOT_IN_IMAGES = re.compile(r"ModalitiesInStudy|SOPClassesInStudy|NumberOf\w+Related\w+|QueryRetrieveLevel")
# PS3.3 C.7.3.1.1.1, with the retired terms
_MODALITIES = """
    ANN AR AS ASMT AU BDUS BI BMD CD CF CFM CP CR CS CT CTPROTOCOL DD DF DG DM DMS DOC DS DX EC ECG EEG EMG EOG EPS ES
    FA FID FS GM HC HD IO IOL IVOCT IVUS KER KO LEN LP LS M3D MA MG MR MS NM OAM OCT OP OPM OPR OPT OPTBSV OPTENF OPV
    OSS OT PA PLAN POS PR PT PX REG RESP RF RG RTDOSE RTIMAGE RTINTENT RTPLAN RTRAD RTRECORD RTSEGANN RTSTRUCT RWV SC
    SEG SM SMR SR SRF ST STAIN TEXTUREMAP TG US VA VF XA XAPROTOCOL XC
"""
_EVERYDAY_NAMES = {"MRI": "MR", "PET": "PT", "CAT": "CT", "SPECT": "NM", "MAMMO": "MG", "XR": "DX", "XRAY": "DX"}


def read_match(given: Any, may_widen: bool = False) -> Match:
    """`may_widen` says that it does no harm to take more images, so what can be read in two ways is read in both."""
    if not isinstance(given, dict):
        raise ValueError('it must be a table, such as { Modality = "CT" }')
    match = {_keyword(key): typed for key, typed in given.items()}
    if len(match) < len(given):
        raise ValueError('a keyword is given twice. Give one list, such as Modality = ["MR", "PT"]')
    return {keyword: _patterns(keyword, typed, may_widen) for keyword, typed in match.items()}


def fits(keyword: str, patterns: Sequence[str], values: Sequence[str]) -> bool:
    """A pattern may fit any one value of an attribute, or all of them joined. Letter case plays no part."""
    texts = [text.casefold() for text in (*values, "\\".join(values))]
    if any(fnmatch.filter(texts, pattern.casefold().replace("[", "[[]")) for pattern in patterns):
        return True
    if _kind_of(keyword)[0] not in _NUMBER_VRS:
        return False
    return any(_are_equal_numbers(text, pattern) for text in texts for pattern in patterns)


def takes_all_of(match: Mapping[str, Sequence[str]], other: Mapping[str, Sequence[str]]) -> bool:
    """Whether it is certain that `match` takes every image that `other` does."""
    return all(
        "*" in patterns
        or (
            keyword in other
            and all(
                each in patterns or (not _has_wildcard(each) and fits(keyword, patterns, [each]))
                for each in other[keyword]
            )
        )
        for keyword, patterns in match.items()
    )


def unknown_modalities(match: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, str]]:
    """Each pattern that fits no modality of the standard, and a sentence about it. Scanners may have their own."""
    for pattern in match.get("Modality", ()):
        if pattern and not fits("Modality", [pattern], _MODALITIES.split()):
            meant = _EVERYDAY_NAMES.get(re.sub(r"\W", "", pattern).upper())
            yield pattern, f"DICOM has no modality {pattern!r}." + (f" Did you mean {meant!r}?" if meant else "")


def _patterns(keyword: str, typed: Any, may_widen: bool) -> tuple[str, ...]:
    is_list, (vr, is_single) = isinstance(typed, list | tuple), _kind_of(keyword)
    given = list(typed) if is_list else [typed]
    if not given or any(type(each) not in (str, int, float) for each in given):
        raise ValueError(f'{keyword} needs a pattern in quotes, or a list of them such as ["A", "B*"]')
    texts = [str(each).strip() for each in given]
    if vr in _FREE_TEXT_VRS:
        patterns = texts if is_list else _free_text(keyword, texts[0], is_single, may_widen)
        if may_widen:
            patterns = [*patterns, *filter(None, map(_with_our_wildcards, patterns))]
    else:
        parts = [part for text in texts for part in _codes(keyword, text, may_widen)]
        patterns = [_checked(keyword, vr, part) for part in parts]
    return tuple(dict.fromkeys(patterns))


def _free_text(keyword: str, text: str, is_single: bool, may_widen: bool) -> list[str]:
    """A description or a name may have a comma of its own."""
    parts = _split(text.replace("\\", ",") if is_single else text)
    if len(parts) < 2:
        return [text]
    if may_widen:
        return [text, *parts]
    log.warning('The pattern for %s is taken as one text. Write ["A", "B"] for several, or ["A, B"] for one.', keyword)
    return [text]


def _with_our_wildcards(text: str) -> str:
    """What it means if it was typed as a regular expression, or as in SQL."""
    return re.sub(r"\.[*+]|%", "*", text).removeprefix("^").removesuffix("$")


def _codes(keyword: str, text: str, may_widen: bool) -> list[str]:
    """Values that have no comma of their own."""
    vr, is_single = _kind_of(keyword)
    if vr in ("DS", "FD", "FL") and re.search(r"\d,\d", text):
        raise ValueError(f"{keyword} = {text!r} can be read in two ways. Write 1.5 for one number, or [1, 5] for two")
    listed = text.replace("\\", ",") if is_single else text
    if keyword == "Modality":
        listed = re.sub(r"\s+(or|and)\s+|[\s/+&]", ",", listed, flags=re.IGNORECASE)
    parts = _split(listed)
    if len(parts) > 1 and not (is_single or may_widen):
        raise ValueError(
            f"{keyword} = {text!r} can be read in two ways. "
            "Write a list if any one value is enough, or join the values with backslashes, in single quotes"
        )
    return parts or [text]


def _checked(keyword: str, vr: str, pattern: str) -> str:
    if vr == "UI":
        pattern = uid_named(pattern) or pattern
    form, wanted = _FORMS[vr]
    if pattern and not re.fullmatch(form, pattern, re.IGNORECASE):
        raise ValueError(f"no {keyword} can fit {pattern!r}. Write {wanted}")
    return pattern


def uid_named(name: str) -> str | None:
    from pydicom.uid import UID_dictionary  # slow to import, and few settings need it

    plain = _plain(name)
    named = (uid for uid, entry in UID_dictionary.items() if plain in (_plain(entry[0]), entry[4].lower()))
    return next(named, None) if plain and not _has_wildcard(name) else None


def _keyword(typed: str) -> str:
    from pydicom.datadict import keyword_dict

    by_lower_case = {keyword.lower(): keyword for keyword in keyword_dict if keyword}
    if (keyword := by_lower_case.get(_plain(typed))) is None:
        near = difflib.get_close_matches(_plain(typed), by_lower_case, 1)
        nearest = "".join(f" Did you mean {by_lower_case[each]!r}?" for each in near)
        raise ValueError(f"{typed!r} is not a DICOM keyword.{nearest}")
    if _NOT_IN_IMAGES.fullmatch(keyword) or keyword_dict[keyword] < 0x10000:
        raise ValueError(f"{keyword} belongs to queries and commands, and no image has it")
    if _kind_of(keyword)[0] not in _FREE_TEXT_VRS | _FORMS.keys():
        raise ValueError(f"{keyword} is a sequence or binary data, so no pattern can fit it")
    return keyword


def _kind_of(keyword: str) -> tuple[str, bool]:
    """Its VR, and whether it has only one value."""
    from pydicom.datadict import DicomDictionary, keyword_dict

    vr, multiplicity, *_ = DicomDictionary[keyword_dict[keyword]]
    return vr.removesuffix(" or SS"), multiplicity == "1"


def _are_equal_numbers(one: str, other: str) -> bool:
    """Scanners write 1, 1.0 and 1.000000, and a binary float is seldom the very number that was meant."""
    try:
        pairs = zip(one.split("\\"), other.split("\\"), strict=True)
        return all(
            float(a) == float(b) or ("." in b and math.isclose(float(a), float(b), rel_tol=1e-7)) for a, b in pairs
        )
    except ValueError:
        return False


def _split(text: str) -> list[str]:
    return [part.strip() for part in _SEPARATORS.split(text) if part.strip()]


def _has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()
