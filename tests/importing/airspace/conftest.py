import json

import pytest

from tests.networks_by_hand import DOWNLOAD, MERIDIAN, RATES, collection
from tfm_sppy import InputError, import_schedule


@pytest.fixture
def network(tmp_path):
    """Import a network from files that are given as their content."""

    def network(flights=DOWNLOAD, rates=RATES, airspace=None, policy=None, **options):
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

    return network


@pytest.fixture
def entries(network):
    """For each flight, its crossings: the resource, when its period begins, and how many."""

    def entries(*files, **options):
        instance = network(*files, **options).instance
        return {
            flight.id: [
                (c.resource, f"{instance.clock(flight.departure + c.after):%d %H:%M %Z}", c.periods)
                for c in flight.crossings
            ]
            for flight in instance.flights
        }

    return entries


@pytest.fixture
def complaint(network, tmp_path):
    def complaint(*files, **options):
        with pytest.raises(InputError) as caught:
            network(*files, **options)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return complaint
