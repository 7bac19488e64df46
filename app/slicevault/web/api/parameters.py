"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Path, Query
from pydantic import Field

from slicevault.web.api.paging import NO_NUL

Uid = Annotated[str, Path(pattern=NO_NUL)]
PatientId = Annotated[str, Path(min_length=1, pattern=NO_NUL, description="Exact: there are no wildcards")]
Issuer = Annotated[str, Query(pattern=NO_NUL, description="Issuer of Patient ID, if the studies have one")]
Preview = Annotated[bool, Query(description="Say what would change, and change nothing")]
Text = Annotated[str, Field(pattern=NO_NUL, max_length=512)]
