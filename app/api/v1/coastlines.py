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
    rings = await call.service.coastlines.result(lambda: product.cache.get((land, box), lambda: land(*box)), box)
    return {"credit": CREDIT, "bbox": box, "rings": rings}


def _surroundings(box: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    """Enough to fill a frame that holds the box, be it upright or twice as wide as high."""
    west, south, _, north = box
    width, middle = box_width(box), (south + north) / 2
    squeeze = max(math.cos(math.radians(middle)), 0.3)
    height = max(north - south, _LEAST_DEGREES)
    across = min(0.6 * max(width, 2 * height / squeeze), 180)
    up = 0.6 * max(height, 1.2 * width * squeeze)
    centre = west + width / 2
    return centre - across, max(middle - up, -90), centre + across, min(middle + up, 90)
