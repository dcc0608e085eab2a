"""The days that a replay has finished, kept on disk so that an interruption loses none."""

import hashlib
import json
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from tfm_sppy.analysis.replay.living import WAYS, DayCosts
from tfm_sppy.analysis.replay.past_day import PastDay
from tfm_sppy.analysis.replay.planners import Routine
from tfm_sppy.errors import InputError
from tfm_sppy.files.text import read_text, write_text

_DIGEST_LENGTH = 64


class FinishedDays:
    """Each is filed under a digest of all that its costs depend on, so none is wrongly reused."""

    def __init__(self, path: Path | None, routine: Routine) -> None:
        self._path, self._routine = path, routine
        self._costs = _read(path) if path and path.exists() else {}
        self._save()  # A place that cannot be written should fail before any work is done.

    def get(self, day: PastDay) -> DayCosts | None:
        costs = self._costs.get(self._digest(day)) if self._costs else None
        return None if costs is None else DayCosts(day.date, len(day.flights), *costs)

    def add(self, day: PastDay, costs: DayCosts) -> None:
        self._costs[self._digest(day)] = [getattr(costs, way) for way in WAYS]
        self._save()

    def _digest(self, day: PastDay) -> str:
        history = day.history.until(day.timeline.wall(day.periods.stop))
        settings = version("tfm-sppy"), self._routine, day.date, day.timeline, history.start
        digest = hashlib.sha256(repr(settings).encode() + history.reported.tobytes())
        for flight in day.flights:
            digest.update(flight.model_dump_json().encode())
        return digest.hexdigest()

    def _save(self) -> None:
        if self._path:
            write_text(self._path, json.dumps(self._costs))


def _read(path: Path) -> dict[str, list[float]]:
    text = read_text(path)
    with suppress(ValueError, TypeError, AttributeError):
        days = {digest: list(map(float, costs)) for digest, costs in json.loads(text).items()}
        if all(len(digest) == _DIGEST_LENGTH for digest in days):
            # An earlier release kept fewer ways of planning, so its days are replayed afresh.
            return {digest: costs for digest, costs in days.items() if len(costs) == len(WAYS)}
    raise InputError(f"{path}: it is not a replay's record of finished days; move it away")
