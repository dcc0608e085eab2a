"""Names on the map, moved apart so that each can be read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import shapely

from tfm_sppy.report.network.frame import HEIGHT, WIDTH

_LONGEST_NAME = 20
_LETTER_WIDTH, _LINE_HEIGHT = 8.2, 19
_REACHES = (14, 36, 60, 90, 125)
_DIRECTIONS = [
    math.radians(degrees) for degrees in (0, 180, 35, -35, 145, -145, 70, -70, 110, -110)
]


class Label(NamedTuple):
    text: str
    middle: tuple[float, float]
    leader: tuple[float, float, float, float]
    """From the resource to the nearer end of the text."""


def spread_labels(anchors: Sequence[tuple[int, str, tuple[float, float]]]) -> list[Label]:
    """In order of rank, each takes the nearest place that covers the least of the others."""
    frame = shapely.box(0, 0, WIDTH, HEIGHT)
    taken = shapely.union_all([shapely.Point(point).buffer(9) for *_, point in anchors])
    labels = []
    for rank, name, (x, y) in anchors:
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        text, places = f"{rank} {short}", []
        half = _LETTER_WIDTH * len(text) / 2
        for reach, direction in ((r, d) for r in _REACHES for d in _DIRECTIONS):
            end = x + reach * math.cos(direction), y + reach * math.sin(direction)
            middle = end[0] + math.copysign(half, math.cos(direction)), end[1]
            top = end[1] - _LINE_HEIGHT / 2
            box = shapely.box(middle[0] - half, top, middle[0] + half, top + _LINE_HEIGHT)
            clash = round(box.intersection(taken).area + box.difference(frame).area)
            places.append((clash, box, Label(text, middle, (x, y, *end))))
        _, box, label = min(places, key=lambda place: place[0])
        taken = taken.union(box)
        labels.append(label)
    return labels
