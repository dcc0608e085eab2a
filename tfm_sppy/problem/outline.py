"""Where a resource lies. Only the report's map looks at it."""

from typing import Annotated

from pydantic import FailFast, Field

from tfm_sppy.problem.record import Record

# Longitudes run on past 180, so that a shape across that meridian stays in one piece.
Longitude = Annotated[float, Field(strict=True, ge=-360, le=360)]
Latitude = Annotated[float, Field(strict=True, ge=-90, le=90)]
Polyline = Annotated[tuple[tuple[Longitude, Latitude], ...], FailFast(), Field(min_length=2)]


class Outline(Record):
    """Open lines, and the rings of polygons. A ring within another is a hole."""

    lines: Annotated[tuple[Polyline, ...], FailFast()] = ()
    rings: Annotated[tuple[Polyline, ...], FailFast()] = ()
