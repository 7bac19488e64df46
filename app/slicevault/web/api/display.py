"""What a viewer shows beside a picture, and which neither the picture nor DICOM JSON holds."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.dicom.rendering.orientation import edge_letters
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.resources import INSTANCE, frame_indexes, locate

router = APIRouter(tags=["Instances"])


class Display(BaseModel):
    character_set: str = Field(description="As the file declares it. DICOM JSON always says UTF-8")
    window: tuple[float, float] | None = Field(default=None, description="The frame's centre and width, if it is grey")
    uses_table: bool = Field(default=False, description="A lookup table is shown, and `window` is the whole range")
    edges: dict[str, str] = Field(default={}, description="Orientation letters for left, right, top and bottom")


@router.get(INSTANCE + "/display")
def show_display(
    archive: TheArchive,
    study: str,
    series: str,
    instance: str,
    frame: Annotated[int | None, Query(ge=1, description="Without it, only the character set is given")] = None,
) -> Display:
    contents = Contents(archive, locate(archive, study, series, instance)[0])
    dataset = contents.header.dataset
    display = Display(character_set=dataset.text("SpecificCharacterSet"))
    if frame is not None:
        [index] = frame_indexes(str(frame), contents.frames.count)
        window, display.uses_table = contents.window(index)
        display.window = (window.center, window.width) if window else None
        display.edges = edge_letters(dataset, index)
    return display
