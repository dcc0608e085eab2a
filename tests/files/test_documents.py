"""The names that a user gives are never taken for the format's own keys."""

import pytest

from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member, read_instance, write_instance


@pytest.mark.parametrize(
    "names", [["capacity"], ["capacity", "probability"], ["divert_cost", "id"], ["members"]]
)
def test_a_resources_name_makes_no_difference(names, monkeypatch, tmp_path):
    for limit in ("documents.MAX_PERIODS", "documents.MAX_NETWORK_FLIGHTS"):
        monkeypatch.setattr(f"tfm_sppy.files.{limit}", 2)
    crossings = [Crossing(resource=name, after=0) for name in names]
    flight = Flight(id="A", departure=1, enroute=1, divert_cost=100, crossings=crossings)
    members = [Member(probability=0.2, capacity=dict.fromkeys(names, (1, 1)))] * 5
    instance = Instance(flights=[flight], forecast=Ensemble(first_period=1, members=members))
    write_instance(instance, tmp_path / "network.json")
    assert read_instance(tmp_path / "network.json") == instance
