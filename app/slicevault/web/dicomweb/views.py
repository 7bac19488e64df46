"""How a request wants a picture: its media type and the rendering parameters (PS3.18 section 8.3.5)."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fastapi import HTTPException, Request

from slicevault.dicom.rendering.display_values import WINDOW_FUNCTIONS, Window
from slicevault.dicom.rendering.picture import MEDIA_TYPES, MOST_SIDE, Region, View
from slicevault.web.dicomweb.resources import warning_header, whole_number
from slicevault.web.media import MediaType

VIEW_PARAMETERS = {
    "window": "center,width or center,width,function: linear, linear-exact or sigmoid",
    "viewport": "width,height, and optionally the region's left,top,width,height",
    "quality": "Of a JPEG, from 1 to 100",
}


def picture_type(accepted: Sequence[MediaType]) -> tuple[str, bool]:
    """The media type, and whether a multipart body was asked for."""
    for media in accepted:
        multipart = media.name.startswith("multipart/")
        for name in MEDIA_TYPES:
            if media.covers_multipart_of(name) if multipart else media.covers(name):
                return name, multipart
    raise HTTPException(406, f"Images are rendered as {', '.join(MEDIA_TYPES)}.")


def view_of(request: Request, media_type: str) -> View:
    """From the window, viewport and quality parameters."""
    view, given = View(media_type), request.query_params
    if text := given.get("quality"):
        view = replace(view, quality=whole_number("quality", text, 1, 100))
    if text := given.get("window"):
        if text.count(",") not in (1, 2):
            raise HTTPException(400, f"window must be {VIEW_PARAMETERS['window']}.")
        view = replace(view, window=window_of(*text.split(",")))
    if text := given.get("viewport"):
        if not 1 <= text.count(",") <= 5:
            raise HTTPException(400, f"viewport must be {VIEW_PARAMETERS['viewport']}.")
        width, height, *rest = (text + ",,,,").split(",")[:6]
        left, top, *extent = (decimal("The viewport's region", part) if part else None for part in rest)
        region = Region(left or 0, top or 0, *extent) if any(rest) else None
        view = replace(view, viewport=(side("The viewport's width", width), side("Its height", height)), region=region)
    return view


def window_of(center: str, width: str, function: str = "linear") -> Window:
    name = function.strip().upper().replace("-", "_")
    window = Window(decimal("The window's center", center), decimal("The window's width", width), name)
    if window.width <= 0 or name not in WINDOW_FUNCTIONS:
        raise HTTPException(400, "A window's width must be above 0, and its function linear, linear-exact or sigmoid.")
    return window


def side(name: str, text: str | None) -> int | None:
    return whole_number(name, text, 1, MOST_SIDE) if text else None


def decimal(name: str, text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise HTTPException(400, f"{name} must be a number.")


def ignored_parameters(request: Request) -> dict[str, str]:
    names = [name for name in ("annotation", "iccprofile") if request.query_params.get(name, "no") != "no"]
    return warning_header([f"The {name} parameter is not supported" for name in names])
