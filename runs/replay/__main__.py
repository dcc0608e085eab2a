"""Try settings of the replay's planners on San Francisco's 2015 and 2016.

Usage: python -m runs.replay FOLDER [TRIAL ...]

The folder holds the two inputs of the manual's replay of 2017. That year is kept for the report, so
no setting is chosen on it. The earlier years have no schedule, so their flights are made up from
the history's hourly counts of arrivals.
"""

import argparse
import csv
import gzip
import random
import sys
import tempfile
from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime, timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np

from tfm_sppy.analysis.replay.inputs import PastDay, parse_dates, read_days
from tfm_sppy.analysis.replay.planners import PLANNERS, ReplayParams
from tfm_sppy.analysis.replay.simulation import realised_cost, simulate_revisions
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.methods.provisional import ProvisionalParams
from tfm_sppy.weather.like_days import LikenessParams

HISTORY_FILE = "SFO_aspm_hourly_2014-2017.csv"
FLIGHTS_FILE = "SFO_flights_2017.csv.gz"
POLICY = Path(__file__).with_name("policy.toml")
DATES = "2015-01-01:2016-12-31"
STEP_DAYS = 6
STRATEGIES = ("collaborative", "mean_forecast", "stochastic")
TRIALS = {
    "as-shipped": ReplayParams(),
    "no-shrinkage": ReplayParams(provisional=ProvisionalParams(shrinkage=0)),
    "more-shrinkage": ReplayParams(provisional=ProvisionalParams(shrinkage=0.45)),
    "rough": ReplayParams(provisional=ProvisionalParams(accuracy=0.1)),
    "equal-weights": ReplayParams(likeness=LikenessParams(bandwidth=np.inf)),
    "60-members": ReplayParams(members=60),
}


def main() -> None:
    """Print a Markdown table of each strategy's mean and median day in each trial."""
    parser = argparse.ArgumentParser("python -m runs.replay", description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help=f"has {HISTORY_FILE} and {FLIGHTS_FILE}")
    parser.add_argument("trials", nargs="*", help=f"any of {', '.join(TRIALS)}; by default all")
    arguments = parser.parse_args()
    for name in arguments.trials:
        if name not in TRIALS:
            parser.error(f"there is no trial {name!r}; choose from {', '.join(TRIALS)}")
    for name in (HISTORY_FILE, FLIGHTS_FILE):
        if not (arguments.folder / name).is_file():
            parser.error(f"{arguments.folder} has no {name}")
    days = tuning_days(arguments.folder)
    print("| Trial | Strategy | Mean day | Median day |\n|---|---|---:|---:|")
    for name in arguments.trials or TRIALS:
        for strategy, costs in daily_costs(days, TRIALS[name]).items():
            print(f"| {name} | {strategy} | {np.mean(costs):,.0f} | {np.median(costs):,.0f} |")
        sys.stdout.flush()


def tuning_days(folder: Path) -> list[PastDay]:
    """Return every sixth day of 2015 and 2016, with made-up flights."""
    history = folder / HISTORY_FILE
    dates = parse_dates(DATES, STEP_DAYS, None)
    request = Request.parse("SFO", None, None, None, (), None, None, "")
    with tempfile.TemporaryDirectory() as scratch:
        schedule = Path(scratch) / "flights.csv"
        write_schedule(history, folder / FLIGHTS_FILE, set(dates), schedule)
        return read_days(schedule, history, request, dates, "04:00", POLICY, Account())


def write_schedule(history: Path, templates: Path, days: Collection[date], path: Path) -> None:
    """Write a table with as many flights in each hour as the history says were scheduled.

    Args:
        history: The hourly table, whose column `oag_arr` counts the scheduled arrivals.
        templates: A table of flights. Each new flight takes the duration, class and carrier of a
            random one of these that lands in the same hour of the day.
        days: The days to write flights for.
        path: The file to write.
    """
    templates_by_hour = defaultdict(list)
    with gzip.open(templates, "rt") as file:
        for row in csv.DictReader(file):
            leaves, lands = (datetime.fromisoformat(row[key]) for key in ("departure", "arrival"))
            templates_by_hour[lands.hour].append((lands - leaves, row["class"], row["carrier"]))
    with history.open() as source, path.open("w", newline="") as target:
        writer = csv.writer(target)
        writer.writerow(("flight", "departure", "arrival", "destination", "class", "carrier"))
        for row in csv.DictReader(source):
            hour = datetime.fromisoformat(row["local_hour"])
            if hour.date() in days and hour.hour in templates_by_hour:
                rng = random.Random(row["local_hour"])
                for number in range(int(row["oag_arr"])):
                    duration, aircraft, carrier = rng.choice(templates_by_hour[hour.hour])
                    lands = hour + timedelta(minutes=rng.randrange(60))
                    name = f"ZZ{hour.hour}{number:02}"
                    writer.writerow((name, lands - duration, lands, "SFO", aircraft, carrier))


def daily_costs(days: list[PastDay], params: ReplayParams) -> dict[str, list[float]]:
    """Return what each strategy really cost on each day."""
    costs = defaultdict(list)
    for day in days:
        forecast_at = cache(partial(day.forecast, members=params.members, likeness=params.likeness))
        for strategy in STRATEGIES:
            *_, plan = simulate_revisions(day, PLANNERS[strategy], params, forecast_at)
            costs[strategy].append(realised_cost(day, plan))
    return costs


if __name__ == "__main__":
    main()
