"""The payoffs that a book can name, and which of their numbers are prices."""

from rmot_lib.basket.payoffs import KINDS as BASKET_KINDS
from rmot_lib.transport.dates.payoffs import KINDS as PATH_KINDS
from rmot_lib.transport.payoffs import AMERICAN, EUROPEAN

# Each payoff as so many calls and so many forward contracts, at its strike.
VANILLAS = {"call": (1, 0), "put": (1, -1), "straddle": (2, -1), "forward": (0, 1)}
DIGITALS = ("digital", "digital-put")
ON_SEVERAL = tuple(kind for kind in BASKET_KINDS if kind not in EUROPEAN)
BARRIERS = tuple(kind for kind in PATH_KINDS if kind.startswith(("up-", "down-")))
FORWARD_STARTS = tuple(kind for kind in PATH_KINDS if kind.startswith("forward-"))
_ASIANS = tuple(kind for kind in PATH_KINDS if kind.startswith("asian-"))

KINDS = tuple(dict.fromkeys((*VANILLAS, *EUROPEAN, *AMERICAN, *PATH_KINDS, *ON_SEVERAL)))
# Any other payoff is struck at a ratio, a power or a variance, and pays a pure number.
STRUCK_AT_A_PRICE = (*VANILLAS, *DIGITALS, *AMERICAN, *_ASIANS, *BARRIERS)
PAYS_A_PRICE = (*VANILLAS, *AMERICAN, *_ASIANS, *BARRIERS, *FORWARD_STARTS)
