"""A second `solve` into a folder loses nothing that is worth keeping."""

import pytest

import tfm_sppy
from tests.small_instances import flight, independent
from tests.support import run
from tfm_sppy import Instance
from tfm_sppy.cli.earlier_run import EarlierRun
from tfm_sppy.files.folder import ResultFolder


def day(cost):
    flights = [flight(name, ground_costs=[cost], hold_costs=[400]) for name in "AB"]
    return Instance(flights=flights, forecast=independent(2, 1, 1, 1))


def test_a_better_result_and_that_of_another_instance_are_kept(tmp_path):
    tfm_sppy.write_instance(day(10), tmp_path / "monday.json")
    tfm_sppy.write_instance(day(30), tmp_path / "tuesday.json")

    def solve(*arguments):
        done = run(
            "solve", *arguments, "--method=lshaped", "--no-report", "--out=plan", cwd=tmp_path
        )
        assert done.returncode == 0
        return done

    assert "warning" not in solve("monday.json").stderr
    hurried = solve("monday.json", "--time-limit=0")
    assert "plan held a better result, which is now in plan/earlier-1" in hurried.stderr
    assert "The time ran out before any plan was made. This is only the schedule." in hurried.stdout
    other = solve("tuesday.json", "--rho=0.1").stderr
    assert "another instance, which is now in plan/earlier-2" in other
    assert "warning: --method lshaped ignores --rho; it is read by --method subgradient" in other
    folders = [tmp_path / "plan" / name for name in ("earlier-1", "earlier-2", ".")]
    assert [tfm_sppy.read_result(f / "result.json").upper_bound for f in folders] == [10, 400, 30]
    assert tfm_sppy.read_instance(folders[0] / "solved_instance.json") == day(10)


def test_a_run_that_writes_nothing_makes_no_folder(tmp_path):
    tfm_sppy.write_instance(day(10), tmp_path / "monday.json")
    flags = "--method=subgradient", "--rho=0.5", "--out=new/empty"
    assert run("solve", "monday.json", *flags, cwd=tmp_path).returncode == 2
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("saved", "resumed", "bounds", "kept"),
    [
        ("result", False, (10, 8), None),
        ("result", False, (9, None), None),
        ("result", False, (10, 7), "a better result"),
        ("result", False, None, None),
        ("checkpoint", True, (10, None), None),
        ("checkpoint", True, (11, 8), "the checkpoint of an unfinished run"),
        ("checkpoint", False, (9, 9), "the checkpoint of an unfinished run"),
        ("checkpoint", False, None, "the checkpoint of an unfinished run"),
    ],
)
def test_a_copy_stays_only_if_something_would_be_lost(tmp_path, saved, resumed, bounds, kept):
    """The earlier bounds are 10 and 8. The new run has `bounds`, or else it fails."""

    def result(upper, lower):
        fields = {"method": "test", "status": "heuristic", "seconds": 0, "plans": ()}
        return tfm_sppy.Result(upper_bound=upper, lower_bound=lower, **fields)

    folder = ResultFolder(tmp_path)
    tfm_sppy.write_result(result(10, 8), getattr(folder, saved))
    tfm_sppy.write_instance(day(10), folder.instance)
    earlier = EarlierRun(folder, folder.checkpoint if resumed else None)
    earlier.set_aside()
    if bounds:
        tfm_sppy.write_result(result(*bounds), folder.result)
        folder.checkpoint.unlink(missing_ok=True)
    else:
        tfm_sppy.write_result(result(99, None), folder.checkpoint)
    message = earlier.settle(bounds and result(*bounds))
    assert (kept in message) if kept else (message is None)
    assert (tmp_path / "earlier-1" / f"{saved}.json").exists() == bool(kept)
