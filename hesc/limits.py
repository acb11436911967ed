"""Limits that keep a mistaken or hostile file from exhausting the machine."""

import os
from dataclasses import dataclass

from hesc.errors import HescError


@dataclass(frozen=True)
class Limit:
    """A ceiling that the environment variable `variable` can raise."""

    variable: str
    default: int

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable)
        if text is None:
            return self.default
        try:
            return int(float(text))
        except (ValueError, OverflowError):
            raise HescError(f"error: {self.variable} must be a number, not {text!r}") from None

    @property
    def hint(self) -> str:
        return f"the limit is {self.value:,}; set the environment variable {self.variable} to raise it"


SET_SIZE = Limit("HESC_MAX_SET_SIZE", 1_000_000)
ARRAY_SIZE = Limit("HESC_MAX_ARRAY_SIZE", 10_000_000)
NONZEROS = Limit("HESC_MAX_NONZEROS", 50_000_000)
NESTING = Limit("HESC_MAX_NESTING", 100)
RECURSION = Limit("HESC_MAX_RECURSION", 50)
STEPS = Limit("HESC_MAX_STEPS", 2_000_000)
MODEL_BYTES = Limit("HESC_MAX_MODEL_BYTES", 5_000_000)
EPISODE_STEPS = Limit("HESC_MAX_EPISODE_STEPS", 400)
DATA_BYTES = Limit("HESC_MAX_DATA_BYTES", 200_000_000)
