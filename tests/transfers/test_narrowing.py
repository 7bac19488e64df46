"""Listing a source that cuts its answers short."""

import random

import pytest

from slicevault.transfers.migration.narrowing import take_step
from slicevault.transfers.migration.source import Answer, Source
from tests.transfers.sources import Habits


class Table(Source):
    def __init__(self, studies, habits):
        self.studies, self.habits, self.queries = studies, habits, 0

    def find(self, level, keys, wanted):
        self.queries += 1
        assert self.queries < 20_000
        found = [s for s in self.studies if all(self.habits.fits(k, s[k], v) for k, v in keys.items())]
        given, is_cut = self.habits.answer(found)
        return Answer([{keyword: each[keyword] for keyword in wanted} for each in given], "Cut." if is_cut else None)

    fetch = close = None


def study(number, **values):
    blank = {"StudyDate": "20240131", "StudyTime": "", "PatientID": "P", "AccessionNumber": "", "StudyID": ""}
    return {"StudyInstanceUID": f"1.2.840.113619.2.55.3.{number}", **blank, **values}


def hospital(rng, count):
    days = [f"{rng.randint(1995, 2026)}{rng.randint(1, 12):02}{rng.randint(1, 28):02}" for _ in range(count // 3)]
    patients = [
        f"{rng.choice(['PAT', 'pat', 'x_', 'Ü-'])}{rng.randrange(10**6):06}{rng.choice('aA% 7')}".strip() for _ in days
    ]
    return [
        study(
            rng.randrange(10**9),
            StudyDate=rng.choice(["", "18991230", days[0], *rng.sample(days, 7)]),
            StudyTime=rng.choice(["", f"{rng.randrange(24):02}{rng.randrange(60):02}00.5"]),
            PatientID=rng.choice([patients[0], *rng.sample(patients, 5)]),
            AccessionNumber=f"A{number:05}",
        )
        for number in range(count)
    ]


def listed(source, first=None):
    """The UIDs, and the doubts that count."""
    waiting, found, longest, doubts = [first or {}], set(), 0, []
    while waiting:
        step = take_step(source, waiting.pop(), longest, has_limit=len(found) > longest)
        found, longest = found | step.dates.keys(), step.longest_answer
        waiting += step.narrower
        doubts += [step] if step.doubt else []
    return found, [each.doubt for each in doubts if each.was_cut or len(found) > longest]


def uids(studies):
    return {each["StudyInstanceUID"] for each in studies}


@pytest.mark.parametrize("seed", range(24))
def test_every_study_is_found_whatever_the_source_s_habits(seed):
    rng = random.Random(seed)
    flags = {name: rng.random() < 0.4 for name in ("says_so", "refuses", "uid_wildcards", "ignores_case")}
    habits = Habits(rng.choice([4, 10, 25, None]), ignored=rng.choice([(), ("StudyTime",), ("StudyDate",)]), **flags)
    studies = hospital(rng, 60)
    assert listed(Table(studies, habits)) == (uids(studies), [])


def test_a_source_where_a_study_with_no_date_matches_every_range():
    studies = [study(n, StudyDate="" if n < 6 else f"2020{n:02}01", PatientID=f"P{n}") for n in range(13)]
    assert listed(Table(studies, Habits(4, empty_matches_all=True))) == (uids(studies), [])


def test_a_study_with_no_date_is_found_behind_exactly_as_many_as_the_limit():
    studies = [study(n, StudyDate=f"202{n}0101" if n < 3 else "", PatientID=f"P{n}") for n in range(4)]
    assert listed(Table(studies, Habits(3))) == (uids(studies), [])


def test_a_source_that_says_when_it_cuts_is_believed_when_it_does_not():
    studies = [*(study(n) for n in range(3)), *(study(n, PatientID=f"Q{n}") for n in range(3, 6))]
    assert listed(Table(studies, Habits(3, says_so=True))) == (uids(studies), [])


def test_one_patient_s_studies_on_one_day_are_told_apart_by_time():
    studies = [study(n, StudyTime=f"10{n:02}30.25") for n in range(9)]
    assert listed(Table(studies, Habits(3)), {"StudyDate": "20240101-20241231"}) == (uids(studies), [])


def test_a_day_of_studies_with_no_patient_id_is_divided_by_accession_number():
    studies = [study(n, PatientID="P1" if n % 2 else "", AccessionNumber=f"A{n}") for n in range(12)]
    assert listed(Table(studies, Habits(4))) == (uids(studies), [])


@pytest.mark.parametrize("says_so", [False, True])
def test_what_no_query_can_divide_is_reported(says_so):
    studies = [*(study(n) for n in range(6)), study(9, StudyDate="20100101", PatientID="Q")]
    found, doubts = listed(Table(studies, Habits(3, says_so)))
    assert len(found) == 4
    assert any("dated 20240131-20240131 may have been left out, like 1.2.840" in each for each in doubts)


@pytest.mark.parametrize(("habits", "most"), [(Habits(uid_wildcards=True), 40), (Habits(), 250)])
def test_a_small_source_with_no_limit_takes_few_queries_and_leaves_no_doubt(habits, most):
    source = Table([study(n, PatientID="A LONG PATIENT ID") for n in range(5)], habits)
    assert listed(source) == (uids(source.studies), [])
    assert source.queries < most
