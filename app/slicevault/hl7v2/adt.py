"""What the ADT events A08, A31, A40 and A47 do to the archive's patients (HL7 v2.5 chapter 3)."""

import contextlib
import re

from slicevault.archive.audit_log import Actor
from slicevault.archive.corrections import edits
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.archive.objects import checkpoints
from slicevault.catalog import patients
from slicevault.catalog.patients import Patient
from slicevault.dicom.attributes.correctable import PATIENT_KEYWORDS, checked_values
from slicevault.hl7v2.message import Message, MessageError

UPDATES, MERGES = ("A08", "A31"), ("A40", "A47")
MOST_PATIENTS, MOST_REPETITIONS = 100, 50
_NULL = '""'  # It clears a value, while an empty field leaves it alone.
_SEXES = {"M": "M", "F": "F", "O": "O", "A": "O", "N": "O", "X": "O", _NULL: ""}


def apply(archive: Archive, actor: Actor, message: Message) -> None:
    """Returns once the change is durable, or the patient has turned out to be unknown."""
    event = message.text("MSH", 9, 2) or message.text("EVN", 1)
    if (is_other_type := message.text("MSH", 9) != "ADT") or event not in (*UPDATES, *MERGES):
        raise MessageError("AR", 200 if is_other_type else 201, "Only ADT A08, A31, A40 and A47 are taken.")
    count = message.count("PID")
    if not 1 <= count <= MOST_PATIENTS or (event in MERGES and message.count("MRG") != count):
        raise MessageError("AE", 100, f"It needs 1 to {MOST_PATIENTS} PID segments, each with an MRG in a merge.")
    orders = [  # All is checked before anything is done.
        (
            _identifiers(message, "PID", 3, n),
            event in MERGES and _identifiers(message, "MRG", 1, n),
            _values(message, n),
        )
        for n in range(1, count + 1)
    ]
    if checkpoints.is_behind(archive):  # It may not know the patient yet.
        raise checkpoints.BehindError
    for current, prior, values in orders:
        with contextlib.suppress(NotFoundError):  # They have just been deleted or merged.
            if prior:
                _merge(archive, actor, prior, current, values)
            for patient in _known(archive, current) if values and not prior else ():
                edits.correct_patient(archive, actor, patient, values)


def _merge(
    archive: Archive, actor: Actor, prior: list[Patient], current: list[Patient], values: dict[str, str]
) -> None:
    for patient in _known(archive, prior):
        authority = next(each.issuer for each in prior if each.id == patient.id)
        named = next((each for each in current if each.issuer == authority), current[0])
        # Where the images carry no issuer, the surviving patient's later images will carry none either.
        new = Patient(named.id, patient.issuer if named.issuer in (authority, "") else named.issuer)
        if (into := next(iter(_known(archive, [named])), new)) != patient:
            edits.merge_patients(archive, actor, patient, into, values)
        elif named.issuer and named.issuer != authority:
            edits.merge_patients(archive, actor, patient, named, values)
        elif values:
            edits.correct_patient(archive, actor, patient, values)


def _known(archive: Archive, identifiers: list[Patient]) -> list[Patient]:
    """Modalities seldom send an issuer, so the first identifier may lack one on either side, if there is no doubt."""
    with archive.catalog.read() as connection:
        issuers = {each: patients.issuers_of(connection, each.id) for each in identifiers}
    first = identifiers[0]
    found = [each for each in identifiers if each.issuer and each.issuer in issuers[each]]
    if first.issuer:
        return found + [Patient(first.id)] * (issuers[first] - {first.issuer} == {""})
    if "" not in issuers[first] and len(issuers[first]) > 1:
        raise MessageError("AE", 101, "Several issuers have that patient ID, so it needs an assigning authority.")
    return found + [Patient(first.id, issuer) for issuer in sorted(issuers[first])[:1]]


def _identifiers(message: Message, segment: str, field: int, number: int) -> list[Patient]:
    found = []
    for repetition in range(1, 1 + min(MOST_REPETITIONS, message.repetitions(segment, field, number))):
        identifier, authority = (message.text(segment, field, n, repetition=repetition, number=number) for n in (1, 4))
        if identifier not in ("", _NULL):
            named = Patient(identifier, authority.replace(_NULL, ""))
            found.append(Patient.of(checked_values(named.attributes, PATIENT_KEYWORDS)))
    if not found:
        raise MessageError("AE", 101, f"{segment}-{field} has no patient ID.")
    return list(dict.fromkeys(found))


def _values(message: Message, number: int) -> dict[str, str]:
    values, born, sex = {}, message.text("PID", 7, number=number), message.text("PID", 8, number=number).upper()
    if (name := _name(message, number)) is not None:
        values["PatientName"] = name
    if born and not re.fullmatch(r"[0-9]{4}([0-9]{2})?", born):  # DICOM has no form for a year or a month alone.
        values["PatientBirthDate"] = "" if born == _NULL else born[:8]
    if sex in _SEXES:
        values["PatientSex"] = _SEXES[sex]
    return checked_values(values, PATIENT_KEYWORDS) if values else {}


def _name(message: Message, number: int) -> str | None:
    """The legal name, or else the first, in each of its alphabetic, ideographic and phonetic forms."""
    names = []
    for repetition in range(1, 1 + min(MOST_REPETITIONS, message.repetitions("PID", 5, number))):
        parts = [message.text("PID", 5, n, repetition=repetition, number=number) for n in range(1, 9)]
        family, given, middle, suffix, prefix, _, kind, form = parts
        if any(parts[:5]):
            spelt = (
                re.sub(r"[=^\\]", " ", each.replace(_NULL, "")) for each in (family, given, middle, prefix, suffix)
            )
            names.append((kind, form or "A", "^".join(spelt).rstrip("^")))
    if not names:
        return None
    wanted = "L" if any(kind == "L" for kind, _, _ in names) else names[0][0]
    groups = {form: name for kind, form, name in reversed(names) if kind == wanted}
    return "=".join(groups.get(form, "") for form in "AIP").rstrip("=") if groups.keys() & set("AIP") else names[0][2]
