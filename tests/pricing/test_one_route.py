"""One question has one answer, whichever function or command asks it."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import rmot_lib
from rmot_lib import InputError, RmotWarning
from rmot_lib.basket import load_universe
from rmot_lib.cli import main
from rmot_lib.frtb import capital
from rmot_lib.market import SampleMarket, read_quotes
from rmot_lib.pricing.holdout import hide_wings
from rmot_lib.pricing.intervals import nested
from rmot_lib.pricing.results import VALUES
from rmot_lib.transport import Bound, Interval
from tests.smiles import smile_of

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
STRIKES, LISTED, PAYOFFS = (3500, 4300), "2025-09-19", ["put:3200", "call:4500"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("chains") / "SYNIDX.csv"
    frame = SampleMarket(assets=1).quotes("SYNIDX").to_frame()
    frame[frame["expiry"] <= "2025-10-17"].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def surface(path):
    return rmot_lib.fit(path, strikes=STRIKES)


def values(table):
    return pd.DataFrame(table)[list(VALUES)].to_numpy()


def command(*arguments):
    result = CliRunner().invoke(main, [*map(str, arguments), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize(("prior", "date"), [("jumps", "19 Sep 2025"), ("paper", "9w")])
def test_every_function_and_command_gives_the_same_bounds(path, tmp_path, prior, date):
    fitted = rmot_lib.fit(path, prior, strikes=STRIKES)
    expected = values(fitted.bounds(date, PAYOFFS, 0.95).to_frame())
    direct = rmot_lib.price_bounds(path, date, PAYOFFS, coverage=0.95, prior=prior, strikes=STRIKES)
    saved, reading = tmp_path / "surface.json", ["--prior", prior, "--strikes", "3500:4300"]
    command("fit", path, "--out", saved, *reading)
    question = ["--expiry", date, "--coverage", 0.95, *(f"--payoff={each}" for each in PAYOFFS)]
    for table in (
        direct.to_frame(),
        rmot_lib.load(saved).bounds(date, PAYOFFS, 0.95).to_frame(),
        command("bounds", path, *question, *reading)["bounds"],
        command("bounds", saved, *question)["bounds"],
    ):
        assert values(table) == pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_baskets_and_hidden_quotes_are_priced_by_the_same_fit(path, surface):
    universe = load_universe(path.parent, LISTED, prior="jumps", strikes=STRIKES)
    assert universe.calibrations["SYNIDX"].params == pytest.approx(surface.params, rel=1e-6)
    marginal = universe.marginals["SYNIDX"]
    assert marginal.price("put:3700") == pytest.approx(surface.price(LISTED, "put:3700"), rel=1e-3)
    quote = next(hide_wings(read_quotes(path), STRIKES, 1, [surface.smile(LISTED)], prior="jumps"))
    assert quote.measure.price(quote.payoff) == pytest.approx(surface.price(LISTED, quote.payoff))


def test_paths_take_strips_positions_and_unlisted_dates_on_either_route(path, surface):
    question = ["3w", "6w"], ["put:3700:3800:100", {"put:3800": 1, "put:3700": -1}]
    direct = rmot_lib.path_bounds(path, *question, prior="jumps", paths=4000, strikes=STRIKES)
    found = surface.path_bounds(*question, paths=4000).to_frame()
    assert values(direct.to_frame()) == pytest.approx(values(found), rel=1e-5)
    assert found["price"][2] == pytest.approx(found["price"][1] - found["price"][0], rel=1e-4)
    plt.close(direct.plot())


def test_every_job_warns_of_a_poor_fit(tmp_path):
    frame = SampleMarket(assets=1).quotes("SYNIDX").to_frame()
    frame = frame[frame["expiry"].isin(pd.to_datetime(["2025-08-15", LISTED, "2025-10-17"]))]
    # A last expiry at five times the variance, which no mean reversion can reach.
    chain = rmot_lib.load_chain(frame, filters="relaxed")
    last = chain.smiles[-1]
    vols = rmot_lib.market.black.otm_price(last.moneyness, 0.6 * last.maturity**0.5)
    wild = replace(last, bids=0.99 * vols, asks=1.01 * vols)
    quotes = replace(chain, smiles=(*chain.smiles[:-1], wild)).to_frame()
    quotes.assign(quote_date=chain.quote_date, spot=chain.spot, exercise="european").drop(
        columns=["implied_vol", "maturity"]
    ).to_csv(tmp_path / "SYNIDX.csv")
    book = pd.DataFrame(
        [{"underlying": "SYNIDX", "payoff": "put", "strike": 0.9, "expiry": LISTED, "notional": 1}]
    )
    for job in (
        lambda: rmot_lib.fit(tmp_path / "SYNIDX.csv", "paper"),
        lambda: rmot_lib.basket_bounds(tmp_path, LISTED, "put:0.9", paths=4000),
        lambda: capital(book, tmp_path, paths=4000),
    ):
        with pytest.warns(RmotWarning, match="The prior fits poorly"):
            job()


def test_a_radius_beside_a_coverage_is_never_ignored_in_silence(surface):
    with pytest.warns(RmotWarning, match="`radius=` is ignored"):
        rmot_lib.price_bounds(surface.chain, LISTED, "put:3200", radius=0.02, coverage=0.9)
    with pytest.raises(InputError, match="sets the χ² radius"):
        rmot_lib.price_bounds(surface.chain, LISTED, "put:3200", radius=0.3, coverage=0.9)


@pytest.mark.parametrize("date", [LISTED, "9w"])
def test_one_set_of_measures_bounds_every_way_of_writing_a_payoff(surface, date):
    def ends(payoff):
        return surface.bounds(date, payoff).to_frame()[["lower", "upper"]].to_numpy()[0]

    put, far = ends("put:3300"), ends("put:3000")
    assert ends(lambda spots: np.maximum(3300 - spots, 0)) == pytest.approx(put, rel=3e-3)
    assert ends({"put:3300": -2}) == pytest.approx(-2 * put[::-1], rel=1e-4)
    lower, upper = ends({"put:3300": 1, "put:3000": -1})
    assert put[0] - far[1] < lower < upper < put[1] - far[0]


def test_an_interval_outside_the_classical_one_is_reported_and_not_cut():
    smile = smile_of(forward=80.0)
    classical = Interval("put:70", np.nan, Bound(1.0), Bound(2.0))
    with pytest.warns(RmotWarning, match="leaves the classical one by 0.1"):
        assert (
            nested(Interval("put:70", 1.5, Bound(1.2), Bound(2.1)), classical, smile).upper == 2.1
        )
    with warnings.catch_warnings(action="error"):
        rounded = Interval("put:70", 1.5, Bound(1.2), Bound(2 + 1e-9))
        assert nested(rounded, classical, smile).upper == 2


@pytest.mark.parametrize("date", [LISTED, "9w"])
def test_a_saved_surface_answers_without_pytorch(surface, tmp_path, date):
    surface.save(saved := tmp_path / "surface.json")
    arguments = ["bounds", str(saved), "--expiry", date, "--payoff", "put:3200"]
    program = (
        f"import sys; from rmot_lib.cli import main; main({arguments}, standalone_mode=False); "
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
