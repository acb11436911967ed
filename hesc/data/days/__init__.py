"""From a year of several series to a few weighted typical days."""

from hesc.data.days.series import Year, read_year
from hesc.data.days.typical import TypicalDays, typical_days

__all__ = ["TypicalDays", "Year", "read_year", "typical_days"]
