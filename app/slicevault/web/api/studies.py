"""The list of studies, with what QIDO-RS cannot give: sorting, a total, sizes and times of arrival."""

import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query

from slicevault.catalog import study_finder
from slicevault.catalog.study_finder import MOST_LISTED, Found, Sort, Wanted
from slicevault.web.api.paging import NO_NUL
from slicevault.web.dependencies import TheArchive

router = APIRouter(tags=["Instances"])

Part = Annotated[str, Query(pattern=NO_NUL, max_length=128, description="Any part of it, in any letter case")]


def _wanted(
    name: Annotated[str, Query(pattern=NO_NUL, max_length=256, description="The starts of its words")] = "",
    patient_id: Part = "",
    accession: Part = "",
    description: Part = "",
    modality: Annotated[str, Query(pattern=NO_NUL, max_length=128)] = "",
    uid: Annotated[str, Query(pattern=NO_NUL, max_length=512, description="Of a study, series or instance")] = "",
    first_day: datetime.date | None = None,
    last_day: datetime.date | None = None,
) -> Wanted:
    days = (day.isoformat().replace("-", "") if day else "" for day in (first_day, last_day))
    return Wanted(
        name=name.strip("* ") and name,
        patient_id=patient_id.strip(),
        accession=accession.strip(),
        description=description.strip(),
        modality=modality.strip(),
        uid=uid.strip(),
        dates="-".join(days) if first_day or last_day else "",
    )


@router.get("/studies")
def find_studies(
    archive: TheArchive,
    wanted: Annotated[Wanted, Depends(_wanted)],
    sort: Sort = "date",
    descending: bool = True,
    offset: Annotated[int, Query(ge=0, le=MOST_LISTED)] = 0,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> Found:
    """At most 1,000 studies are `listed`. If more match a search, `total` is null.

    With no name, date or UID, only the `searched` latest studies are looked through, but for the starts of identifiers.
    """
    with archive.catalog.read() as connection:
        return study_finder.find(connection, wanted, sort, descending, offset, limit)
