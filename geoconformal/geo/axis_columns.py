"""The columns that place observations in time, or in height or depth."""

from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats

_SECONDS_A_DAY = 86_400


class AxisColumn(NamedTuple):
    """A column of an axis, and how it was read. Dates are held as days since 1970."""

    axis: str  # "time" or "z"
    name: Any
    is_dates: bool = False
    day_first: bool | None = None  # if its text said
    utc_offset: float | None = None  # in days; dates with a zone are held by the clock of this one
    parts: tuple[Any, ...] = ()  # the columns that it was put together from, if several

    @property
    def unit(self) -> str:
        """The word for one unit."""
        return "day" if self.is_dates else f"unit of {self.name}"

    @property
    def zone(self) -> str:
        """The offset from UTC as in +02:00, or nothing if the dates had none."""
        if self.utc_offset is None:
            return ""
        hours, minutes = divmod(round(abs(self.utc_offset) * 1440), 60)
        return f"{'-' if self.utc_offset < 0 else '+'}{hours:02}:{minutes:02}"

    def shown(self, values: Floats) -> Any:
        """The values as datetime64 if they are dates, and otherwise as they are."""
        if not self.is_dates:
            return values
        return np.rint(values * _SECONDS_A_DAY * 1000).astype("datetime64[ms]")

    def format(self, value: float) -> str:
        """A value as text, which reads back as the same value."""
        if not self.is_dates:
            return f"{value:.12g}"
        text = str(np.datetime_as_string(self.shown(np.array([value]))[0], "auto"))
        return text + self.zone if "T" in text else text
