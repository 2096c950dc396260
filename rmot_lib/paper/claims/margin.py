"""How near a measurement came to the limits at which a verdict would change."""

import math
from dataclasses import dataclass
from typing import Any

from rmot_lib.output.formats import at_most, cell_text


@dataclass(frozen=True)
class Margin:
    """A measurement, and the range in which it counts for the claim. It is true if inside.

    `what` names the measurement in a phrase. `spec` formats the numbers, as in a table.
    """

    what: str
    value: Any
    least: float | None = None
    most: float | None = None
    spec: str | None = None

    @classmethod
    def around(cls, what: str, value: Any, centre: float, reach: float, spec: str) -> "Margin":
        return cls(what, value, centre - reach, centre + reach, spec)

    @classmethod
    def within_factor(
        cls, what: str, value: Any, centre: float, factor: float, spec: str
    ) -> "Margin":
        return cls(what, value, centre / factor, centre * factor, spec)

    @classmethod
    def of_rounding(cls, what: str, value: Any, most: float) -> "Margin":
        """For an error whose digits differ between machines once it is well under its limit."""
        return cls(what, value, most=most, spec="at_most")

    def __bool__(self) -> bool:
        least = -math.inf if self.least is None else self.least
        most = math.inf if self.most is None else self.most
        return self.value is not None and bool(least <= self.value <= most)

    @property
    def shown(self) -> str:
        if self.spec == "at_most" and self.most and self.value is not None:
            return at_most(self.value, floor=self.most) if self else cell_text(self.value, ".0e")
        return self._text(self.value)

    @property
    def needed(self) -> str:
        if self.least is None:
            return f"at most {self._text(self.most)}"
        if self.most is None:
            if self.least == 1 and self.spec == ".0%":
                return "100%"
            return f"at least {self._text(self.least)}"
        return f"{self._text(self.least)} to {self._text(self.most)}"

    def __str__(self) -> str:
        return f"{self.what} is {self.shown}, and the claim needs {self.needed}."

    def _text(self, number: Any) -> str:
        return cell_text(number, self.spec).removeprefix("≤ ")
