"""What a surface says about itself: how its prior fits, and which quotes were widened."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.calibration.plans import PRIORS
from rmot_lib.market import Chain, Smile
from rmot_lib.model.fields import parameter_values
from rmot_lib.output.formats import cell_text, quotes_in
from rmot_lib.pricing.surface.between import UnlistedSlice
from rmot_lib.pricing.surface.slices import Slice

FORMATS = {
    "days": ".1f",
    "forward": ".6g",
    "discount": ".5f",
    "iv_rmse": ".2%",
    "atm_error": "+.2%",
    "most_widened": ".2g",
}


@dataclass(frozen=True, eq=False)
class PriorFit:
    """What a surface keeps of a `Calibration`. `name` is "jumps", "paper" or the model's class."""

    name: str
    model: Any
    iv_rmse: float
    by_expiry: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def params(self) -> dict[str, float]:
        return parameter_values(self.model)

    @property
    def is_built_in(self) -> bool:
        return self.name in PRIORS


def by_smile(chain: Chain, prior: PriorFit, repaired: Sequence[Smile]) -> pd.DataFrame:
    """`most_widened` is a present value. An expiry outside the prior's fit has no errors."""
    rows = []
    for smile in repaired:
        given = chain.smile(smile.expiry, smile.root)
        widening = (smile.asks - given.asks) + (given.bids - smile.bids)
        # The calibration has a row for each maturity, so two roots of one date may have one each.
        errors = prior.by_expiry[prior.by_expiry["expiry"] == smile.expiry]
        shorter = {
            s.maturity for s in repaired if s.expiry == smile.expiry and s.maturity < smile.maturity
        }
        own = errors.iloc[min(len(shorter), len(errors) - 1)] if len(errors) else {}
        rows.append(
            {
                "expiry": smile.expiry,
                "root": smile.root,
                "days": 365 * smile.maturity,
                "forward": smile.forward,
                "discount": smile.discount,
                "quotes": len(smile),
                "iv_rmse": own.get("iv_rmse", np.nan),
                "atm_error": own.get("atm_error", np.nan),
                "widened": int(np.count_nonzero(widening)),
                "most_widened": widening.max() * smile.forward * smile.discount,
            }
        )
    return pd.DataFrame(rows)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [cell_text(value, FORMATS.get(name)) for value in table[name]] for name in table}
    )


def data_label(chain: Chain) -> str:
    return f"{chain.underlying}{' (synthetic)' * chain.synthetic} on {chain.quote_date}"


def headline(chain: Chain, prior: PriorFit) -> str:
    return (
        f"{data_label(chain)}: {quotes_in(chain.quotes, len(chain.expiries))} to "
        f"{chain.expiries[-1]}; prior {prior.name}, fitted to {100 * prior.iv_rmse:.2f} vol points"
    )


def sentences(chain: Chain, prior: PriorFit, repaired: Sequence[Smile]) -> list[str]:
    table = by_smile(chain, prior, repaired)
    shape = {name: value for name, value in prior.params.items() if not name.startswith("speed_")}
    repairs = "No quote had to be widened to remove arbitrage."
    if widened := table["widened"].sum():
        most = table["most_widened"].max()
        repairs = f"Quotes widened to remove arbitrage: {widened}, by at most {most:.2g}."
    return [
        f"{headline(chain, prior)}.",
        f"Parameters: {', '.join(f'{name} {value:.3g}' for name, value in shape.items())}.",
        "The errors are the prior's; the surface itself lies inside every repaired bid and ask.",
        repairs,
        *_dropped(chain),
        *prior.notes,
    ]


def _dropped(chain: Chain) -> list[str]:
    if not (count := sum(chain.dropped.values())):
        return []
    reason, most = max(chain.dropped.items(), key=lambda item: item[1])
    return [
        f"Cleaning dropped {count} quotes, {most} of them as: {reason}. `rmot quotes` lists all."
    ]


def source(chain: Chain, part: Slice) -> str:
    """The quotes behind one date, to follow the word "from"."""
    if not isinstance(part, UnlistedSlice):
        return listed_source(chain, part.smile)
    dates = " and ".join(str(smile.expiry) for smile in part.neighbours)
    quotes = f"the {'synthetic ' * chain.synthetic}quotes of {dates}"
    day = part.smile.expiry
    if day in chain.dropped_expiries:
        return f"{quotes}, for {day}, whose own were dropped ({chain.dropped_expiries[day]})"
    if len(part.neighbours) == 1:
        return f"{quotes}, for the earlier {day}, as if variance accrued evenly on trading days"
    return f"{quotes}, for the unlisted {day}"


def listed_source(chain: Chain, smile: Smile) -> str:
    return f"{len(smile)} {'synthetic ' * chain.synthetic}quotes of {smile.expiry}"
