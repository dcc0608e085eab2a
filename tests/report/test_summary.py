"""The summary says how far a run got. One that was cut short before any plan gives no advice."""

import pytest

import tfm_sppy
from tests.networks_by_hand import two_gates
from tests.small_instances import flight, independent
from tfm_sppy.report import write_report
from tfm_sppy.report.summary import no_plan_notice, summary

SECTOR = tfm_sppy.Instance(flights=[flight("A", ground_costs=[1])], forecast=independent(2, 0, 1))


@pytest.mark.parametrize(("iterations", "words"), [(1, "1 iteration"), (12, "12 iterations")])
def test_the_summary_counts_the_hubs_iterations(iterations, words):
    result = tfm_sppy.solve(SECTOR, "lshaped")
    evaluation = tfm_sppy.evaluate(SECTOR, result)
    assert "flights apart" not in summary(result, evaluation)
    hedged = result.model_copy(update={"iterations": iterations, "disagreement": 2.5})
    assert f"After {words} the bundles were 2.5 flights apart." in summary(hedged, evaluation)


@pytest.mark.parametrize("instance", [SECTOR, two_gates()], ids=["sector", "network"])
def test_the_page_says_that_this_is_only_the_schedule(instance, tmp_path):
    result = tfm_sppy.solve(instance, time_limit=0)
    write_report(instance, result, tfm_sppy.evaluate(instance, result), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "The time ran out before any plan was made. This is only the schedule." in page
    for advice in ("What to do", "What the plan does", "best plan that it had found"):
        assert advice not in page


def test_a_plan_that_was_made_is_advice_however_the_run_ended():
    made = tfm_sppy.solve(SECTOR, "lshaped")
    assert no_plan_notice(SECTOR, made.model_copy(update={"status": "time_limit"})) is None
    calm = SECTOR.model_copy(update={"forecast": independent(2, 1, 1)})
    assert no_plan_notice(calm, tfm_sppy.solve(calm, "lshaped")) is None


def test_a_revision_that_had_no_time_is_only_the_plan_in_force():
    revised = tfm_sppy.revise(SECTOR, tfm_sppy.solve(SECTOR, "lshaped"), period=1).instance
    hurried = tfm_sppy.solve(revised, "lshaped", time_limit=0)
    assert "only the plan in force" in no_plan_notice(revised, hurried)
