"""AWS's time. A laptop's clock can be minutes off before AWS refuses its requests."""

from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime

# A reply's Date is rounded down to the second, and takes a moment to arrive.
_MAX_LEAD_SECONDS = 1.25


class AwsClock:
    """Right from the first reply on. Every command reads before it stores a moment."""

    def __init__(self, own_clock: Callable[[], float]) -> None:
        self._own_clock = own_clock
        self._correction = 0.0

    def __call__(self) -> float:
        return self._own_clock() + self._correction

    def set_by(self, date_header: str) -> None:
        with suppress(ValueError):  # No date.
            lead = self() - (date := parsedate_to_datetime(date_header).timestamp())
            # Set to the Date, this clock is behind and never ahead. That is the safe side:
            # an installation that is dated too late would outlast its uninstall.
            if not 0 <= lead < _MAX_LEAD_SECONDS:
                self._correction = date - self._own_clock()
