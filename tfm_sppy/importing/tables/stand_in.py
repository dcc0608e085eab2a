"""The date of times that come with none."""

from collections.abc import Iterable
from datetime import date, tzinfo

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.tables.moments import Moment

# Outputs show clock times only if the instance has a start, and a start needs some date.
STAND_IN_DAY = date(2000, 1, 1)
_OTHER_SEASON = date(2000, 7, 1)


def warn_if_season_matters(moments: Iterable[Moment], zone: tzinfo, account: Account) -> None:
    """The hours between two clocks can depend on daylight saving, and so on the true date."""
    news = "times were put on the sector's clock as in January; give --date for another season"
    for moment in moments:
        days = (STAND_IN_DAY, _OTHER_SEASON)
        readings = {moment.shown_in(zone, day).time() for day in days}
        if len(readings) > 1 and news not in account.warnings:
            account.warnings.append(news)
