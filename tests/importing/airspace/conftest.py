import json

import pytest

from tests.networks_by_hand import DOWNLOAD, MERIDIAN, RATES, collection
from tfm_sppy import import_schedule


@pytest.fixture
def load(tmp_path):
    """Import a network from files that are given as their content. `refusal` then does too."""

    def load(flights=DOWNLOAD, rates=RATES, airspace=None, policy=None, **options):
        airspace = collection(MERIDIAN) if airspace is None else airspace
        files = {"flights.csv": flights, "rates.csv": rates, "policy.toml": policy or ""}
        files["map.geojson"] = json.dumps(airspace) if isinstance(airspace, dict) else airspace
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return import_schedule(
            tmp_path / "flights.csv",
            tmp_path / "rates.csv",
            airspace=tmp_path / "map.geojson",
            policy=tmp_path / "policy.toml",
            **{"timezone": "America/New_York"} | options,
        )

    return load


@pytest.fixture
def entries(load):
    """Import a network, and list each flight's crossings as (resource, clock time, periods)."""

    def entries(*files, **options):
        instance = load(*files, **options).instance
        return {
            flight.id: [
                (c.resource, f"{instance.clock(flight.departure + c.after):%d %H:%M %Z}", c.periods)
                for c in flight.crossings
            ]
            for flight in instance.flights
        }

    return entries
