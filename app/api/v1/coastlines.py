"""The land around a product, for those who draw its maps."""

import math
from typing import Any

from pydantic import Field

from adaweather.coastlines import CREDIT, land
from adaweather.domain import box_width
from app.api.v1.answers import Answer
from app.api.web.parameters import OfProduct
from app.api.web.routing import Call, Routes

routes = Routes("Catalogue")

_LEAST_DEGREES = 6.0
"""A lone station still gets a map that one can recognise."""
_REACH = 0.6
"""The land is traced this share of the frame to either side of its middle, which leaves a margin of a tenth."""


class Coastlines(Answer):
    credit: str = Field(examples=[CREDIT])
    bbox: list[float] = Field(examples=[[46, -2, 120, 46]])
    """What was traced: the product and a margin. Longitudes rise from its west, past 180° if need be."""
    rings: list[list[list[float]]] = Field(examples=[[[[80.2, 9.8], [81.9, 7.0], [80.1, 6.0], [80.2, 9.8]]]])
    """Closed lines of longitude and latitude. Filled by the even-odd rule, they give the land."""


@routes.get("/v1/coastlines", Coastlines)
async def coastlines(query: OfProduct, call: Call) -> Any:
    """The coastlines around a product. There are no political borders."""
    # Tracing takes seconds, so the box is the product's, and never the caller's.
    product = call.snapshot.product(query.product)
    box = _surroundings(product.domain.bbox)

    def trace() -> Any:
        return product.cache.get((land, box), lambda: land(*box))

    rings = await call.service.coastlines.result(trace, box)
    return {"credit": CREDIT, "bbox": box, "rings": rings}


def _surroundings(box: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    """A box that is large enough to fill any frame around `box`, be the frame upright or twice as wide as high."""
    west, south, _, north = box
    width = box_width(box)
    height = max(north - south, _LEAST_DEGREES)
    middle_longitude = west + width / 2
    middle_latitude = (south + north) / 2
    # A degree of longitude is drawn this much shorter than one of latitude.
    squeeze = max(math.cos(math.radians(middle_latitude)), 0.3)
    frame_width = max(width, 2 * height / squeeze)
    frame_height = max(height, 1.2 * width * squeeze)
    across = min(_REACH * frame_width, 180)
    up = _REACH * frame_height
    return (
        middle_longitude - across,
        max(middle_latitude - up, -90),
        middle_longitude + across,
        min(middle_latitude + up, 90),
    )
