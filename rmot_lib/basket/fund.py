"""A fund's own options, as joint quotes on the basket of its members."""

from collections.abc import Mapping

import numpy as np

from rmot_lib.basket.payoffs import JointQuote
from rmot_lib.basket.quantiles import marginal_values
from rmot_lib.market import Smile
from rmot_lib.transport import RmotMeasure

_LEAST_CHANCE = 0.005  # of ending beyond a strike; too few paths reach a farther one
_QUANTILES = 2_000


def joint_quotes(smile: Smile, weights: Mapping[str, float], discount: float) -> list[JointQuote]:
    """The smile's options, for a basket of these `weights` that has this `discount` factor."""
    scale = discount * sum(weights.values())
    kinds = np.where(smile.is_call, "call", "put")
    rows = zip(kinds, smile.moneyness, smile.bids, smile.asks, strict=True)
    return [
        JointQuote(f"{kind}:{strike:.12g}", scale * bid, scale * ask, weights)
        for kind, strike, bid, ask in rows
    ]


def within_reach(law: RmotMeasure) -> Smile:
    """The quotes that simulated paths can be asked to meet."""
    chances = [_LEAST_CHANCE, 1 - _LEAST_CHANCE]
    lowest, highest = np.quantile(marginal_values(law, _QUANTILES), chances)
    return law.smile.select((lowest <= law.smile.moneyness) & (law.smile.moneyness <= highest))
