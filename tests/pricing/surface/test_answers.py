import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from rmot_lib.pricing.strips import expand_strips

import rmot_lib
from rmot_lib import InputError
from rmot_lib.model import RoughJumps
from rmot_lib.transport import classical_bounds
from tests.pricing.surface.chains import SPOT, VOL, black_chain

ORDER = ["classical_lower", "lower", "price", "upper", "classical_upper"]


@pytest.mark.filterwarnings("error::rmot_lib.errors.RmotWarning", "ignore:The coverage was learnt")
@pytest.mark.parametrize("day", ["9d", "22d", "40d", "60d"])
def test_intervals_nest_and_widen_with_the_coverage(ragged, day):
    payoffs = ["put:160:240:40", "call:200", "call:300", "digital:255"]
    narrow, wide = (ragged.bounds(day, payoffs, share).to_frame() for share in (0.8, 0.99))
    assert (np.diff(wide[ORDER], axis=1) > -1e-7).all()
    assert (wide.upper - wide.lower > narrow.upper - narrow.lower - 1e-7).all()
    assert wide.price_vol[:3].tolist() == pytest.approx(ragged.implied_vol(day, [160, 200, 240]))
    assert wide.price_vol[3] == pytest.approx(wide.price_vol[1])  # by put-call parity
    assert np.isnan(wide.price_vol[5])


def test_a_listed_expiry_has_the_bounds_of_price_bounds():
    chain = black_chain(skew=-0.2)
    chain = replace(chain, smiles=tuple(smile.select(slice(8, 22)) for smile in chain.smiles))
    payoffs = ["put:205", "call:290"]
    alone = rmot_lib.price_bounds(chain, chain.expiries[0], payoffs).to_frame()
    frame = rmot_lib.fit(chain, "paper").bounds("4w", payoffs, radius=0.02).to_frame()
    assert list(frame)[:6] == list(alone)
    assert frame[ORDER].to_numpy() == pytest.approx(alone[ORDER].to_numpy(), rel=0.02, abs=1e-5)


def test_classical_bounds_between_expiries_are_the_neighbours(flat):
    own, early, late = (flat.smile(day) for day in ("6w", "4w", "8w"))
    found = flat.bounds("6w", f"call:{1.03 * own.forward}").classical[0]
    for value, smile, end in ((found.lower, early, "lower"), (found.upper, late, "upper")):
        theirs = getattr(classical_bounds(smile, f"call:{1.03 * smile.forward}"), end)
        expected = theirs * own.forward * own.discount / (smile.forward * smile.discount)
        assert value == pytest.approx(expected, rel=1e-9)


def test_a_bound_that_is_zero_up_to_rounding_is_zero(flat):
    row = flat.bounds("4w", "put:150", radius=1).to_frame().iloc[0]
    assert row.lower == row.classical_lower == row.lower_vol == 0 < row.price


def test_strips_include_both_ends_and_refuse_nonsense():
    assert expand_strips("put:0.1:0.3:0.1") == ["put:0.1", "put:0.2", "put:0.3"]
    assert expand_strips(["call:2000:2120:50"]) == ["call:2000", "call:2050", "call:2100"]
    for text in ("put:3:1:1", "put:1:3:0", "put:1:x:1", "put:1:inf:1", "put:1:1e6:1"):
        with pytest.raises(InputError, match="Strip"):
            expand_strips(text)


def test_a_coverage_excludes_a_radius_and_paths(flat):
    with pytest.raises(InputError, match="sets the χ² radius"):
        flat.bounds("4w", "put:200", 0.9, radius=0.1)
    with pytest.raises(InputError, match="for paths"):
        flat.path_bounds(["4w", "8w"], "variance", coverage=0.9)


def test_greeks_match_bump_and_refit():
    payoffs = ["put:235", "call:262", "digital:255", lambda spots: np.sqrt(spots)]

    def refit(**change):
        return rmot_lib.fit(black_chain((56,), skew=-0.2, **change), "paper").price("8w", payoffs)

    greeks = rmot_lib.fit(black_chain((56,), skew=-0.2), "paper").greeks("8w", payoffs)
    down, price, up = refit(spot=SPOT - 2), refit(), refit(spot=SPOT + 2)
    bumped = {
        "price": price,
        "delta": (up - down) / 4,
        "vega": (refit(vol=VOL + 0.01) - refit(vol=VOL - 0.01)) / 2,
        "theta": (refit(shorter=2) - refit(shorter=-2)) / 4,
    }
    for name, expected in bumped.items():
        assert greeks[name].tolist() == pytest.approx(expected, rel=0.02, abs=3e-5), name
    gammas = (up - 2 * price + down) / 4
    assert greeks.gamma[:2].tolist() == pytest.approx(gammas[:2], rel=0.05)
    assert (greeks.sticky_strike_delta[:2] < greeks.delta[:2]).all()  # as the skew is negative
    assert "stay fixed" in repr(greeks) and "stay fixed" in greeks._repr_html_()


def test_with_no_skew_the_two_deltas_agree(flat):
    greeks = flat.greeks("8w", "call:255").iloc[0]
    assert greeks.sticky_strike_delta == pytest.approx(greeks.delta, abs=1e-3)


def test_a_saved_surface_gives_the_same_numbers(ragged, tmp_path):
    path = tmp_path / "surface.json"
    ragged.save(path)
    ragged.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True), "utf-8-sig")
    loaded = rmot_lib.load(path)
    assert loaded.params == ragged.params and str(loaded) == str(ragged)
    for day in ("60d", "22d"):
        before, after = (s.bounds(day, "put:200").to_frame() for s in (ragged, loaded))
        assert after[ORDER].to_numpy() == pytest.approx(before[ORDER].to_numpy(), rel=1e-9)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "damaged: it is cut short"),
        (lambda text: text.replace('"spot": 250.0', '"spot": 251.0'), "damaged: it has changed"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "upgrade"),
        (lambda text: "[]", "not a saved surface"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(flat, tmp_path, damage, message):
    path = tmp_path / "surface.json"
    flat.save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=message):
        rmot_lib.load(path)


def test_saving_leaves_another_file_alone(flat, tmp_path):
    (path := tmp_path / "chain.json").write_text("{}")
    with pytest.raises(InputError, match="not a saved surface"):
        flat.save(path)
    assert path.read_text() == "{}"


def test_each_plot_draws_in_the_axes_given_and_says_that_data_are_synthetic(flat):
    bounds = flat.bounds("6w", "put:200:240:10")
    plots = [flat.plot, flat.plot_fan, bounds.plot, bounds.plot_hedge]
    for plot in [*plots, lambda ax: flat.plot_density("6w", ax)]:
        figure, ax = plt.subplots()
        assert plot(ax=ax) is figure
        assert ax.lines and ax.get_legend() and "SYN (synthetic)" in ax.get_title()
        plt.close(figure)
    figure = bounds.plot(vols=True)
    drawn = figure.axes[0].lines[0].get_ydata()
    assert list(drawn) == pytest.approx(100 * bounds.to_frame().price_vol)
    plt.close(figure)


def test_a_coverage_from_a_thin_expiry_warns(ragged):
    for day in ("21d", "22d"):
        with pytest.warns(rmot_lib.errors.RmotWarning, match="2030-01-25 has 1, so"):
            ragged.bounds(day, "put:200")


@pytest.mark.parametrize(("underlying", "days_of_variance"), [("SYN", 1.3 / 21.2), ("BTC", 3 / 28)])
def test_a_weekend_counts_in_full_only_where_the_market_trades(underlying, days_of_variance):
    """The quotes are a Friday's, and the first expiry is four weeks away."""
    surface = rmot_lib.fit(replace(black_chain((28,), spot=60_000.0), underlying=underlying))
    monday, expiry = (surface.smile(day) for day in ("3d", "28d"))
    variance = surface.implied_vol("3d", monday.forward) ** 2 * monday.maturity
    assert variance / (VOL**2 * expiry.maturity) == pytest.approx(days_of_variance, rel=0.01)


def test_a_date_too_near_for_the_prior_to_be_inverted_still_has_a_price(flat):
    narrow = RoughJumps(0.18, 0.07, 0.3, 0.003, 0.0, 0.7, 1.35, 0.14, 19.0)
    surface = replace(flat, prior=replace(flat.prior, source=narrow))
    surface.__dict__["tilts"] = flat.tilts
    with pytest.raises(rmot_lib.errors.ConvergenceError):
        surface.prior_density("1d", SPOT)
    assert surface.price("1d", "call:250") == pytest.approx(flat.price("1d", "call:250"), rel=1e-6)


def test_an_unknown_option_is_named():
    with pytest.raises(InputError, match=r"no option 'device'.*strikes"):
        rmot_lib.fit("chain.csv", device="cpu")
