"""Bad input gets one line that names the place and the cause, and exit code 2."""

import json
import os
import resource
import sys

import pytest

import tfm_sppy
from tests.support import DATA, run
from tfm_sppy.cli import solve as solve_command
from tfm_sppy.cli.main import main

INSTANCE, RESULT = DATA / "version1" / "instance.json", DATA / "version1" / "result.json"
FLIGHT = {"id": "XX1", "departure": 1, "enroute": 1, "hold_costs": [10], "divert_cost": 100}
PERIOD = {"capacity": [1, 0], "probability": [0.5, 0.5]}
WEATHER = {"kind": "independent", "first_period": 2, "periods": [PERIOD] * 2}
MEMBER = {"probability": 1, "capacity": [1, 1]}


def instance(**changes):
    document = {"format": "tfm-instance", "version": 1, "flights": [FLIGHT], "forecast": WEATHER}
    return json.dumps(document | changes, ensure_ascii=False)


def with_flight(**changes):
    return instance(flights=[FLIGHT | changes])


def with_periods(*periods):
    return instance(forecast=WEATHER | {"periods": periods})


def with_members(*members):
    return instance(forecast={"kind": "ensemble", "first_period": 2, "members": members})


def updates(depth, width, period=1):
    if not depth:
        return WEATHER
    branch = {"probability": 1 / width, "forecast": updates(depth - 1, width, period + 1)}
    return {"kind": "update", "period": period, "branches": [branch] * width}


FAULTS = {
    "the file ends too soon": instance()[:-20],
    "line 1, column 1: not valid JSON": "",
    "Expecting value, at '// Monday'": "// Monday\n" + instance(),
    "version: should be 1 to 3, but is '1'": instance(version="1"),
    "it names no format": "[]",
    "its format is 'tfm-result'": RESULT.read_text(),
    "format version 4 is newer": instance(version=4),
    "the key 'version' is given twice": instance().replace("{", '{"version": 1,', 1),
    "flights: should be a list": instance(flights={}),
    "flights[0].departure (flight 'XX1'): should be a whole number": with_flight(departure="1"),
    "should be a whole number, but is 1.5": with_flight(enroute=1.5),
    "should be a number, but is True": with_flight(divert_cost=True),
    "should be a finite number, but is NaN": with_flight(divert_cost=float("nan")),
    "should be a finite number, but is inf": with_flight(cancel_cost=float("inf")),
    "hold_costs[0] (flight 'XX1'): should not be negative": with_flight(hold_costs=[-1]),
    "flights[0] and flights[1] have the same id": instance(flights=[FLIGHT] * 2),
    "unknown key 'hold_cost'; did you mean 'hold_costs'?": with_flight(hold_cost=[1]),
    "may have no ground_costs or cancel_cost": with_flight(departure=0, cancel_cost=1),
    "periods[1].probability: the probabilities add up to 0.9": with_periods(
        PERIOD, PERIOD | {"probability": [0.5, 0.4]}
    ),
    "members: the probabilities add up to 2": with_members(MEMBER, MEMBER),
    "flight 'XX1' could enter in period 3, but the forecast covers": with_periods(PERIOD),
    "unknown kind 'markow'": instance(forecast=WEATHER | {"kind": "markow"}),
    "is not a time like": instance(start="noon"),
    "limit of 20,000 flights": instance(flights=[FLIGHT] * 20_001),
    "limit of 2,000 periods": with_periods(*[PERIOD] * 2_001),
    "limit of 96 entries in a cost list": with_flight(ground_costs=[1] * 97),
    "limit of 64 nested updates": instance(forecast=updates(65, 1)),
    "the limit is 64 nested updates": "[" * 100_000,
    "limit of 256 branch ends": instance(forecast=updates(2, 17)),
    "limit of 100,000 ensemble members": with_members(*[MEMBER] * 100_001),
}
BAD_OPTIONS = {
    "--gap=-1": "--gap: should be greater than or equal to 0",
    "--gap=nan": "--gap: should be",
    "--time-limit=-1": "--time-limit: should be greater",
    "--max-iterations=-1": "--max-iterations: should be greater",
    "--stages=3": "--stages: should be 2",
    "--spokes=xhat": "--spokes: should be 'lagrangian', 'rolling' or 'lshaped'",
    "--bundles=0": "--bundles: should be a number from 1 up, or none",
    "--bundles=5000": "limit of 1,024 bundles",
    "--pd=0": "--pd: should be greater",
    "--method=simplex": "unknown method 'simplex'; the methods are collaborative, ef, ",
    "--start-from=absent.json": "absent.json: cannot be read",
    f"--start-from={RESULT}": "the plan is for another instance",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "input.json").write_text(text, encoding=encoding)
        return tmp_path / "input.json"

    return save


@pytest.fixture
def refusal(monkeypatch, capsys, tmp_path):
    """Return a function that runs a command in this process and returns its error message."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tfm_sppy.cli.main._configure_logging", lambda: None)
    monkeypatch.setattr(solve_command, "catch_signals", lambda: os.pipe()[0])

    def refuse(*arguments):
        monkeypatch.setattr(sys, "argv", ["tfm-sppy", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        assert (ending.value.code, printed.out) == (2, "")
        (message,) = printed.err.splitlines()
        return message

    return refuse


@pytest.mark.parametrize("cause", FAULTS)
def test_bad_instance(refusal, saved, tmp_path, cause):
    path = saved(FAULTS[cause])
    message = refusal("solve", path, "--out", "out")
    assert message.startswith(f"error: {path}: ")
    assert cause in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("option", BAD_OPTIONS, ids=lambda option: option[:20])
def test_bad_option(refusal, saved, option):
    assert BAD_OPTIONS[option] in refusal("solve", saved(instance()), "--out", "out", option)


@pytest.mark.parametrize("option", ["--method=ef", "--bundles=none"])
def test_too_many_scenarios_to_list(refusal, option):
    message = refusal("solve", DATA / "a60.json", "--out", "out", option)
    assert "would not fit in memory with 65,536 scenarios" in message
    assert "use --method lshaped" in message


def test_result_of_another_instance(refusal, saved):
    assert "the plan is for another instance" in refusal("evaluate", saved(instance()), RESULT)


def test_file_past_the_size_limit(refusal, saved):
    path = saved("")
    with path.open("wb") as file:
        file.truncate(100_000_001)
    assert "limit of 100 MB" in refusal("evaluate", path, RESULT)


def test_legacy_code_page(refusal, saved):
    path = saved(with_flight(id="Zürich"), "cp1252")
    assert "save the file as UTF-8" in refusal("evaluate", path, RESULT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_marked_and_wide_encodings_are_read(saved, encoding):
    path = saved(with_flight(id="Zürich"), encoding)
    assert tfm_sppy.read_instance(path).flights[0].id == "Zürich"


@pytest.mark.parametrize("name", ["\x1b[2J\x07", "a\nb\rc", "[red]x[/blue]", "\x9b2J\u202e"])
def test_a_strange_name_stays_text(refusal, saved, name):
    message = refusal("evaluate", saved(with_flight(id=name, enroute=-1)), RESULT)
    assert message.isprintable()
    assert repr(name) in message


def test_the_limit_on_periods_is_for_each_branch(saved):
    branch = {"probability": 0.5, "forecast": WEATHER | {"periods": [PERIOD] * 2_000}}
    path = saved(instance(forecast={"kind": "update", "period": 1, "branches": [branch] * 2}))
    assert len(tfm_sppy.read_instance(path).forecast.branches) == 2


def test_a_long_run_s_result_can_be_read_again(tmp_path):
    result = tfm_sppy.read_result(RESULT).model_copy(update={"work": (10**12,)})
    tfm_sppy.write_result(result, tmp_path / "result.json")
    assert tfm_sppy.read_result(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("text", "option", "cause"),
    [
        (with_flight(enroute=-1), "--method=wheel", "should not be negative"),
        (with_flight(enroute=-1), "--method=ef", "should not be negative"),
        (instance(), "--gap=wide", "Invalid value for '--gap'"),
        (instance(), "--bundles=few", "should be a number from 1 up"),
        (instance(), f"--start-from={RESULT}", "for another instance"),
    ],
    ids=["file", "file without MPI", "usage", "option", "plan"],
)
def test_one_message_under_mpiexec(saved, tmp_path, text, option, cause):
    done = run("solve", saved(text), "--out", tmp_path / "out", option, ranks=3)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count(cause) == done.stderr.lower().count("error") == 1


@pytest.mark.parametrize(
    ("opening", "item", "closing", "cause"),
    [
        ('"flights": [', FLIGHT, "]", "limit of 20,000 flights"),
        ('"forecast": {"members": [', MEMBER, "]}", "limit of 100,000 ensemble members"),
        ('"forecast": {"periods": [', PERIOD, "]}", "limit of 2,000 periods"),
    ],
    ids=["flights", "members", "periods"],
)
def test_a_huge_file_is_refused_within_a_memory_cap(saved, opening, item, closing, cause):
    item = json.dumps(item)
    items = f"{item}," * (99_000_000 // (len(item) + 1))
    path = saved(f'{{"format": "tfm-instance", "version": 1, {opening}{items}{item}{closing}}}')

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    done = run("evaluate", path, RESULT, preexec_fn=cap)
    path.unlink()
    assert done.returncode == 2
    assert cause in done.stderr
