"""Fixtures that import a schedule from its text, and show the result or the error."""

import pytest

from tfm_sppy.errors import InputError
from tfm_sppy.importing.prepare import import_schedule

FAIR_WEATHER = "from,to,hourly_rate,probability\n,,60,1\n"


@pytest.fixture
def load(tmp_path):
    """Import a schedule, a forecast and a policy that are given as their content."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def load(schedule, forecast=FAIR_WEATHER, policy=None, **options):
        return import_schedule(
            save("schedule.csv", schedule),
            save("forecast.csv", forecast),
            policy=policy and save("policy.toml", policy),
            **options,
        )

    return load


@pytest.fixture
def refusal(load, tmp_path):
    """Import as `load` does, and return the message with which that is refused."""

    def refusal(*files, **options):
        with pytest.raises(InputError) as caught:
            load(*files, **options)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return refusal


@pytest.fixture
def times(load):
    """Import, and return each flight's departure, arrival and duration on the sector's clock."""

    def times(*files, **options):
        instance = load(*files, **options).instance
        return {
            flight.id: (
                f"{instance.clock(flight.departure, flight.departure_minute):%m-%d %H:%M}",
                f"{instance.clock(flight.arrival, flight.arrival_minute):%m-%d %H:%M}",
                flight.enroute * instance.period_minutes
                + flight.arrival_minute
                - flight.departure_minute,
            )
            for flight in instance.flights
        }

    return times
