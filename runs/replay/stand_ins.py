"""Made-up flights for any day of San Francisco's history, from its hourly counts of arrivals."""

import csv
import gzip
import random
from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime, timedelta
from pathlib import Path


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
