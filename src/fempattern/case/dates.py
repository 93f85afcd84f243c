"""Dates as values of t, given a unit of time and the date at t = 0."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
MONTHS = {"month": 1, "year": 12}
UNITS = (*SECONDS, *MONTHS)


def moment(value: date | str) -> datetime:
    """From a date, or its ISO 8601 text. One in a time zone is taken to UTC. It raises `ValueError`."""
    if isinstance(value, str):
        value = datetime.fromisoformat(value.strip().replace("/", "-") + "-01" * (len(value.strip()) == 7))
    if not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value


@dataclass(frozen=True)
class Calendar:
    """Months and years are the calendar's own, of unequal length. In years, with no origin, t is the year itself."""

    unit: str | None
    origin: datetime | None

    @property
    def is_dated(self) -> bool:
        return self.unit == "year" or bool(self.unit and self.origin)

    def time_of(self, when: datetime) -> float:
        """It raises `ValueError`, with the remedy, unless it `is_dated`."""
        if not self.is_dated:
            day = when.date().isoformat()
            unit = "" if self.unit else 'unit = "day" and '
            raise ValueError(
                f"{day} is a date, and the case does not say what t is then. In [time], give {unit}the date at t = 0, "
                f'as in origin = {day}; or unit = "year", for t to be the year.'
            )
        if self.unit in SECONDS and self.origin:
            return (when - self.origin).total_seconds() / SECONDS[self.unit]
        return self._count(when) - (self._count(self.origin) if self.origin else 0)

    def date_of(self, t: float) -> datetime:
        """It raises `ValueError` or `OverflowError` outside the years 1 to 9999."""
        if self.unit in SECONDS and self.origin:
            return self.origin + timedelta(seconds=t * SECONDS[self.unit])
        count = t + (self._count(self.origin) if self.origin else 0)
        first, last = self._ends(math.floor(count))
        return first + (last - first) * (count % 1)

    def _count(self, when: datetime) -> float:
        whole = when.year if self.unit == "year" else 12 * when.year + when.month - 1
        first, last = self._ends(whole)
        return whole + (when - first) / (last - first)

    def _ends(self, count: int) -> list[datetime]:
        months = (number * MONTHS[str(self.unit)] for number in (count, count + 1))
        return [datetime(month // 12, month % 12 + 1, 1) for month in months]
