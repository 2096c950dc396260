"""What a surface says about itself: how its prior fits, and which quotes it does not meet."""

import numpy as np
import pandas as pd

from rmot_lib.market import Chain, Smile
from rmot_lib.market.chain import before_cleaning
from rmot_lib.market.repair.across import changed_strikes
from rmot_lib.output.formats import cell_text, quotes_in
from rmot_lib.pricing.fitted import FittedChain, PriorFit
from rmot_lib.pricing.surface.between import UnlistedSlice
from rmot_lib.pricing.surface.slices import Slice

_MISSED = 2e-8  # of the forward, which is more than the tilt's tolerance
FORMATS = {
    "days": ".1f",
    "forward": ".6g",
    "discount": ".5f",
    "iv_rmse": ".2%",
    "atm_error": "+.2%",
    "most_widened": ".2g",
}


def by_smile(fitted: FittedChain) -> pd.DataFrame:
    """An expiry outside the prior's fit has no errors.

    `outside` counts the quotes whose price ends outside the file's bid and ask, for any reason.
    `stale` ones were dropped, and `most_widened` is a present value.
    """
    rows = []
    for repaired in fitted.repaired:
        part = fitted.at(repaired.expiry, repaired.root)
        smile, given = part.smile, fitted.chain.smile(repaired.expiry, repaired.root)
        altered = before_cleaning(fitted.chain, smile)
        untouched = given.select(~np.isin(given.strikes, altered.strikes))
        widening = part.measure.repair.widening
        rows.append(
            {
                "expiry": smile.expiry,
                "root": smile.root,
                "days": 365 * smile.maturity,
                "forward": smile.forward,
                "discount": smile.discount,
                "quotes": len(given),
                **_prior_errors(fitted, smile),
                "widened": int(np.count_nonzero(widening)),
                "most_widened": widening.max() * smile.forward * smile.discount,
                "stale": len(changed_strikes(altered, given)[0]) + len(given) - len(smile),
                "outside": _outside(part, untouched) + _outside(part, altered),
            }
        )
    return pd.DataFrame(rows)


def _prior_errors(fitted: FittedChain, smile: Smile) -> dict[str, float]:
    """The calibration has a row for each maturity, so two roots of one date may have one each."""
    errors = fitted.prior.by_expiry[fitted.prior.by_expiry["expiry"] == smile.expiry]
    same_day = {s.maturity for s in fitted.repaired if s.expiry == smile.expiry}
    place = sum(maturity < smile.maturity for maturity in same_day)
    own = errors.iloc[min(place, len(errors) - 1)] if len(errors) else {}
    return {name: own.get(name, np.nan) for name in ("iv_rmse", "atm_error")}


def _outside(part: Slice, quotes: Smile) -> int:
    prices = part.law.at(quotes.moneyness).price
    return int((np.maximum(quotes.bids - prices, prices - quotes.asks) > _MISSED).sum())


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


def sentences(fitted: FittedChain, table: pd.DataFrame) -> list[str]:
    """`table` is the fit's `by_smile`."""
    chain, prior = fitted.chain, fitted.prior
    shape = {name: value for name, value in prior.params.items() if not name.startswith("speed_")}
    stale, widened, outside = (table[name].sum() for name in ("stale", "widened", "outside"))
    repairs = "No quote had to be widened to remove arbitrage."
    if widened:
        most = table["most_widened"].max()
        repairs = f"Quotes widened to remove arbitrage: {widened}, by at most {most:.2g}."
    doubted = sum(smile.forward_doubt > 0 for smile in chain.smiles)
    return [
        f"{headline(chain, prior)}.",
        f"Parameters: {', '.join(f'{name} {value:.3g}' for name, value in shape.items())}.",
        "The errors are the prior's; the surface itself lies inside every repaired bid and ask.",
        repairs + f" Quotes dropped as stale: {stale}." * bool(stale),
        f"Quotes whose price ends outside the file's own bid and ask: {outside}.",
        *[f"Expiries whose forward is in doubt: {doubted}."] * bool(doubted),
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
        return f"{len(part.smile)} {'synthetic ' * chain.synthetic}quotes of {part.smile.expiry}"
    dates = " and ".join(str(each.smile.expiry) for each in part.neighbours)
    quotes = f"the {'synthetic ' * chain.synthetic}quotes of {dates}"
    day = part.smile.expiry
    if day in chain.dropped_expiries:
        return f"{quotes}, for {day}, whose own were dropped ({chain.dropped_expiries[day]})"
    if len(part.neighbours) == 1:
        return f"{quotes}, for the earlier {day}, as if variance accrued evenly on trading days"
    return f"{quotes}, for the unlisted {day}"
