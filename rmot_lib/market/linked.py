"""The subfolder `linked` of a data folder: funds with their members, and leveraged funds.

It is a data folder of its own, which the folder around it ignores. Beside its chains and closes it
has `weights.csv`, with the columns fund, ticker and weight.
"""

LINKED_FOLDER = "linked"
WEIGHTS_FILE = "weights.csv"

# Each fund's base, and the multiple of the base's daily return that it earns.
LEVERAGED_FUNDS = {
    "TQQQ": ("QQQ", 3),
    "SQQQ": ("QQQ", -3),
    "SPXL": ("SPY", 3),
    "SSO": ("SPY", 2),
    "SDS": ("SPY", -2),
    "SOXL": ("SOXX", 3),
    "SYNBULL": ("SYNIDX", 3),
    "SYNBEAR": ("SYNIDX", -2),
}
