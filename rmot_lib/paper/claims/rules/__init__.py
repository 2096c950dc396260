"""The rule of each claim, by subject. Importing a module registers its rules."""

from rmot_lib.paper.claims.rules import (  # noqa: F401
    baskets,
    correlation,
    cost,
    estimates,
    extrapolation,
    identifiability,
    regulation,
    tails,
    tilting,
)
