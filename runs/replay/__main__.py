"""`python -m runs.replay RATES [TRIAL ...]`: try ways of planning on days of 2015 and 2016.

RATES is the folder with San Francisco's history and its stand-in flights. The manual's result on
2017 comes from `tfm-sppy replay` itself.

Made-up flights for any day of San Francisco's history, from its hourly counts of arrivals.
"""

import csv
import gzip
import random
import sys
import tempfile
from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from tfm_sppy.analysis.replay.inputs import PastDay, parse_dates, read_days
from tfm_sppy.analysis.replay.planners import PLANNERS, ReplayParams
from tfm_sppy.analysis.replay.simulation import realised_cost, simulate_revisions
from tfm_sppy.arrays import Floats
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.methods.provisional import ProvisionalParams
from tfm_sppy.weather.like_days import LikenessParams


def write_schedule(history: Path, models: Path, days: Collection[date], path: Path) -> None:
    """Each flight takes the class, carrier and duration of one in `models` that lands that hour."""
    kinds = defaultdict(list)
    with gzip.open(models, "rt") as file:
        for row in csv.DictReader(file):
            leaves, lands = (datetime.fromisoformat(row[key]) for key in ("departure", "arrival"))
            kinds[lands.hour].append((lands - leaves, row["class"], row["carrier"]))
    with history.open() as source, path.open("w", newline="") as target:
        writer = csv.writer(target)
        writer.writerow(("flight", "departure", "arrival", "destination", "class", "carrier"))
        for row in csv.DictReader(source):
            hour = datetime.fromisoformat(row["local_hour"])
            if hour.date() in days and hour.hour in kinds:
                rng = random.Random(row["local_hour"])
                for number in range(int(row["oag_arr"])):
                    duration, aircraft, carrier = rng.choice(kinds[hour.hour])
                    lands = hour + timedelta(minutes=rng.randrange(60))
                    name = f"ZZ{hour.hour}{number:02}"
                    writer.writerow((name, lands - duration, lands, "SFO", aircraft, carrier))


DATES, STEP_DAYS = "2015-01-01:2016-12-31", 6
POLICY = Path(__file__).with_name("policy.toml")
TRIALS = {
    "as-shipped": ReplayParams(),
    "rough": ReplayParams(provisional=ProvisionalParams(accuracy=0.1)),
    "equal-weights": ReplayParams(likeness=LikenessParams(bandwidth=np.inf)),
    "60-members": ReplayParams(members=60),
}


def tuning_days(rates: Path) -> list[PastDay]:
    history, dates = rates / "SFO_aspm_hourly_2014-2017.csv", parse_dates(DATES, STEP_DAYS, None)
    request = Request.parse("SFO", None, None, None, (), None, None, "")
    with tempfile.TemporaryDirectory() as folder:
        schedule = Path(folder) / "flights.csv"
        write_schedule(history, rates / "SFO_flights_2017.csv.gz", set(dates), schedule)
        return read_days(schedule, history, request, dates, "04:00", POLICY, Account())


def costs(days: list[PastDay], way: str, routine: ReplayParams) -> Floats:
    bills = []
    for day in days:
        forecast = partial(day.forecast, members=routine.members, likeness=routine.likeness)
        *_, final = simulate_revisions(day, PLANNERS[way], routine, forecast)
        bills.append(realised_cost(day, final))
    return np.array(bills)


def main(rates: str, *names: str) -> None:
    days = tuning_days(Path(rates))
    print("| Trial | Way of planning | Mean day | Median day |\n|---|---|---:|---:|")
    for name in names or TRIALS:
        for way in ("collaborative", "mean_forecast", "stochastic"):
            bills = costs(days, way, TRIALS[name])
            print(f"| {name} | {way} | {bills.mean():,.0f} | {np.median(bills):,.0f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
