"""Any number of ranks works or is refused at once, and one of them speaks and writes for all."""

from itertools import combinations

import pytest

import tfm_sppy
from cylinders.layout import lay_out
from tests.jobs import BOTH_SPOKES, sources
from tests.support import DATA
from tfm_sppy import InputError, Options

SPOKES = ("lagrangian", "rolling", "lshaped")
SUBSETS = [subset for size in (1, 2, 3) for subset in combinations(SPOKES, size)]


def assert_near_optimum(job):
    result = job.succeed().checked_result()
    optimum = tfm_sppy.solve(tfm_sppy.read_instance(job.instance), "lshaped", gap=0).upper_bound
    assert result.lower_bound <= optimum * (1 + 1e-6)
    assert result.upper_bound == pytest.approx(optimum, rel=2e-3)
    assert job.stdout.count("Written to") == 1
    return result


@pytest.mark.parametrize("ranks", [3, 4, 5, 6, 7, 8])
def test_every_rank_has_a_cylinder(ranks):
    layout = lay_out(ranks, Options())
    assert layout.ranks == ranks
    assert layout.spokes == SPOKES[: 2 if ranks == 3 else 3]


@pytest.mark.parametrize("spokes", SUBSETS, ids=",".join)
@pytest.mark.parametrize("ranks", range(1, 9))
def test_chosen_spokes_fit_or_are_refused(ranks, spokes):
    if 1 < ranks <= len(spokes):
        with pytest.raises(InputError, match=f"use 1 rank, or {len(spokes) + 1} or more"):
            lay_out(ranks, Options(spokes=spokes))
    else:
        assert lay_out(ranks, Options(spokes=spokes)).ranks == max(ranks, len(spokes) + 1)


@pytest.mark.parametrize("spokes", SUBSETS, ids=",".join)
def test_every_set_of_spokes_brackets_the_optimum(spokes):
    instance = tfm_sppy.read_instance(DATA / "small-markov.json")
    optimum = tfm_sppy.solve(instance, "lshaped", gap=0).upper_bound
    result = tfm_sppy.solve(instance, "wheel", spokes=spokes, max_iterations=3)
    assert result.lower_bound * (1 - 1e-6) <= optimum <= result.upper_bound * (1 + 1e-6)
    assert {step.source for step in result.history} <= {"ph", *spokes}


def test_trap_9_too_few_ranks_are_refused_with_the_counts_that_work(start):
    assert "use 1 rank, or 3 or more" in start(DATA / "a22.json", ranks=2).refusal()


def test_two_ranks_run_one_spoke(start):
    assert_near_optimum(start(DATA / "a22.json", "--spokes", "lshaped", "--no-report", ranks=2))


def test_ranks_option_starts_a_wheel_in_which_both_spokes_report(start):
    result = assert_near_optimum(start(DATA / "a27.json", *BOTH_SPOKES, "--ranks", 3))
    assert result.status in ("gap_reached", "optimal")
    assert len(result.work) == 3
    assert "lagrangian" in sources(result, "lower_bound")
    assert "rolling" in sources(result, "upper_bound")


def test_ranks_beyond_the_bundles_stay_idle(start):
    job = start(DATA / "a22.json", "--bundles", 1, "--no-report", ranks=5)
    assert assert_near_optimum(job).work[4] == 0


def test_three_stages_on_six_ranks(start):
    options = ["--spokes", "lagrangian,rolling", "--no-report"]
    result = assert_near_optimum(start(DATA / "a22-3stage.json", *options, ranks=6))
    assert len(result.work) == 6


def test_every_rank_works_while_the_gap_is_open(start):
    # Relaxed bundles cannot close this gap, so no cylinder ends the run before another has begun.
    options = ["--bundles", 9, "--gap", 0, "--max-iterations", 1, "--no-report"]
    result = start(DATA / "a22.json", *BOTH_SPOKES, *options, ranks=5).succeed().result()
    assert result.status == "iteration_limit"
    assert all(result.work)


@pytest.mark.parametrize("method", ["lshaped", "ef"])
def test_a_method_without_mpi_runs_once_under_mpiexec(start, method):
    job = start(DATA / "small-ensemble.json", "--method", method, "--no-report", ranks=3)
    assert len(assert_near_optimum(job).work) == 1
    assert job.stderr.count("moved by") == job.stderr.count("runs on one rank") == 1


def test_ranks_that_start_together_compile_once(start, tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    job = start(DATA / "small-markov.json", "--no-report", ranks=3, env=env).succeed()
    # Each rank that compiled would announce it.
    assert job.stderr.count("Compiling the kernels") == 1
    assert job.stdout.count("data saved") == len(list(tmp_path.glob("cache/**/*.nbc"))) > 0


def test_a_networks_hub_and_rolling_spoke_share_their_work_among_ranks(start):
    job = start(DATA / "net-small-3stage.json", "--gap", 0.005, ranks=5).succeed()
    result = job.result()
    assert result.lower_bound <= 5657.8182 <= result.upper_bound + 1e-4
    assert result.gap <= 0.005
    assert all(result.work[:4])
    assert {"recourse.json", "plan.csv", "report.html"} <= {path.name for path in job.out.iterdir()}


def test_ranks_draw_the_samples_that_one_process_does(start, tmp_path):
    instance = tfm_sppy.generate(flights=40, periods=26, seed=1)
    tfm_sppy.write_instance(instance, tmp_path / "large.json")
    job = start(tmp_path / "large.json", "--max-iterations", 1, "--seed", 3, "--no-report", ranks=3)
    alone, shared = tfm_sppy.solve(instance, max_iterations=1, seed=3), job.succeed().result()
    assert (shared.lower_bound, shared.upper_bound) == (alone.lower_bound, alone.upper_bound)
    assert all(shared.work)
    assert "sampling, 95% confidence" in job.stderr
