import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ks_2samp

import creditshocks as cs
from creditshocks.data.sample import prepare_sample
from creditshocks.errors import CreditShocksError, IdentificationError, IdentificationWarning
from creditshocks.structural.identification.constraints import Constraints
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.identification.rotations import RotationSearch
from tests.structural.posteriors import KINDS, flat, of_kind, point, repeated, simulate, table

DATA, SHOCKS = simulate()
BOOM, HIKE = SHOCKS["supply"][2:].idxmax(), SHOCKS["policy"][2:].idxmax()
TWO = {"demand": {"gdp": "+", "rate": "+"}, "policy": {"gdp": "-", "rate": "+"}}


def white_noise(covariance, draws):
    size = covariance.shape[-1]
    data = table(np.random.default_rng(0).standard_normal((30, size)), list("abcdef")[:size])
    return repeated(prepare_sample(data, 1), np.zeros((size, size + 1)), covariance, (1, draws))


def haar(count, size, rng):
    rotation, triangle = np.linalg.qr(rng.standard_normal((count, size, size)))
    return rotation * np.sign(np.einsum("nii->ni", triangle))[:, None]


def assert_same_distribution(ours, theirs):
    cells = list(np.ndindex(ours.shape[1:]))
    assert min(ks_2samp(ours[:, i, j], theirs[:, i, j]).pvalue for i, j in cells) > 1e-3 / len(cells)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rejection", ["rotation", "pair"])
@pytest.mark.filterwarnings("ignore:No rotation met", "ignore:Identification leaves")
def test_every_draw_meets_every_restriction_and_reproduces_the_covariance(kind, rejection):
    signs = cs.Signs(
        {
            "supply": [
                {"gdp": "+"},
                cs.Sign("credit", "+", horizons=[3], cumulative=True),
                cs.Sign({"credit": 1, "rate": -2}, "+"),
                cs.Magnitude("credit", "gdp", horizons=0),
                cs.NarrativeSign(BOOM, "+"),
            ],
            "policy": [{"rate": "+", "gdp": 0}, cs.MainDriver(HIKE, "rate")],
        },
        horizons=1,
    )
    reduced = of_kind(flat(DATA, shape=(2, 20)), kind)
    svar = identify(reduced, signs, rejection=rejection, max_tries=2000, random_seed=0)
    supply, policy = (svar.irf(3).sel(shock=shock) for shock in ("supply", "policy"))
    gdp, credit, rate = (supply.sel(response=name) for name in DATA)
    assert (gdp.sel(horizon=[0, 1]) > 0).all() and (credit.sum("horizon") > 0).all()
    assert ((credit - 2 * rate).sel(horizon=[0, 1]) > 0).all() and (abs(credit) > abs(gdp)).sel(horizon=0).all()
    assert (policy.sel(response="rate", horizon=[0, 1]) > 0).all()
    assert_allclose(policy.sel(response="gdp", horizon=0), 0, atol=1e-12)
    assert (svar.shocks().sel(shock="supply", time=BOOM.start_time) > 0).all()
    date = svar.reduced.sample.index.get_loc(HIKE)
    matrix = np.einsum("cdk,cdkij->cdij", svar.reduced.weights[:, :, date], svar.matrix)
    parts = matrix[:, :, 2] * np.linalg.solve(matrix, svar.reduced.residuals[:, :, date, :, None])[..., 0]
    assert (np.abs(parts).argmax(axis=-1) == 1).all()
    source = reduced.take(svar.impact.source_draw.to_numpy())
    assert_allclose(svar.matrix @ svar.matrix.swapaxes(-1, -2), source.covariance, atol=1e-12)
    assert 0 < svar.impact.attrs["importance_ess"] <= svar.report["candidates"]


def test_the_order_of_shocks_changes_neither_acceptance_nor_distribution():
    shocks = {"supply": {"a": "+", "b": "-"}, "demand": {"a": "+", "b": "+"}}
    reduced = white_noise(np.eye(2), 2000)
    first = identify(reduced, cs.Signs(shocks), random_seed=0)
    second = identify(reduced, cs.Signs(dict(reversed(shocks.items()))), random_seed=1)
    assert first.report["acceptance_rate"] == second.report["acceptance_rate"] == 1
    assert_same_distribution(*(svar.impact.sel(shock=list(shocks)).to_numpy()[0] for svar in (first, second)))
    free = identify(reduced, cs.Signs({"one": {"a": "+"}}), random_seed=0)
    assert (np.linalg.det(free.matrix) < 0).mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.filterwarnings("ignore:The restrictions do not tell")
@pytest.mark.parametrize(
    "patterns",
    [["+++.", "+-..", "++-+", "++--"], ["++...", "+-...."], ["++..", "+-..", "..++"], ["+.+", ".++"]],
    ids=["all exclusive", "spare columns", "partly exclusive", "overlapping"],
)
def test_searching_orders_and_signs_keeps_the_distribution_of_plain_rejection(patterns):
    size, rng = len(patterns[0]), np.random.default_rng(0)
    covariance = 0.75 * np.eye(size) + 0.25
    impacts = (np.linalg.cholesky(covariance) @ haar(250_000, size, rng))[..., : len(patterns)]
    wanted = np.array([[{"+": 1, "-": -1, ".": 0}[sign] for sign in pattern[:size]] for pattern in patterns]).T
    # Turning a column over is the one shortcut taken here; it leaves a uniform rotation uniform.
    leading = np.abs(wanted).argmax(axis=0)
    impacts *= np.sign(impacts[:, leading, np.arange(len(patterns))])[:, None]
    plain = impacts[(impacts * wanted >= 0).all(axis=(1, 2))]
    shocks = {pattern: {n: s for n, s in zip("abcdef", pattern, strict=False) if s != "."} for pattern in patterns}
    svar = identify(white_noise(covariance, 20_000), cs.Signs(shocks), random_seed=0)
    assert len(plain) > 300
    assert_same_distribution(svar.impact.to_numpy()[0], plain)


def test_five_exclusive_shocks_are_found():
    patterns = ["--+.-.", "-+..-.", "-----+", "------", "--.+++"]
    shocks = {pattern: {n: s for n, s in zip("abcdef", pattern, strict=True) if s != "."} for pattern in patterns}
    svar = identify(white_noise(0.7 * np.eye(6) + 0.3, 20), cs.Signs(shocks, max_tries=10**6), random_seed=0)
    for pattern, signs in shocks.items():
        impact = svar.impact.sel(shock=pattern, response=list(signs))
        assert (np.where(impact > 0, "+", "-") == list(signs.values())).all()


def test_rejecting_pairs_weights_draws_by_their_share_of_admissible_rotations():
    reduced = white_noise(np.eye(2), 2000)
    reduced.covariance[:, ::2, 0] = [[1, 0.8], [0.8, 1]]
    signs, shares = cs.Signs({"shock": {"a": "+", "b": "+"}}), np.pi - np.arccos([0.8, 0.0])
    assert_array_equal(identify(reduced, signs, random_seed=0).source_draw[0], np.arange(2000))
    paired = identify(reduced, signs, rejection="pair", random_seed=0)
    assert (paired.source_draw % 2 == 0).mean() == pytest.approx(shares[0] / shares.sum(), abs=0.02)


def test_draws_without_a_rotation_are_replaced_and_reported():
    reduced = white_noise(np.eye(2), 40)
    reduced.coefs[0, :, 0, 0, 0] = np.where(np.arange(40) % 4, 0.5, -0.5)
    with pytest.warns(IdentificationWarning, match="10 of 40 draws"):
        svar = identify(reduced, cs.Signs({"shock": {"a": "+"}}, horizons=1, max_tries=50), random_seed=0)
    assert (svar.source_draw % 4 > 0).all() and svar.source_draw.shape == (1, 40)
    assert "draws without rotation: 10" in repr(svar)


def test_signs_that_no_rotation_meets_stop_with_pass_rates():
    reduced = white_noise(np.eye(2), 500)
    reduced.coefs[..., 0, 0] = -0.5
    shock = [{"b": "+", "a": "+"}, cs.Sign("a", "+", horizons=[1])]
    with pytest.raises(IdentificationError, match=r"(?s)20000 tries.*a \+ at \[1\]: \d+.\d% alone, 0.0% with those"):
        identify(reduced, cs.Signs({"shock": shock}))


@pytest.mark.filterwarnings("error::creditshocks.errors.CreditShocksWarning")
def test_one_impact_matrix_serves_every_result_and_seeds_repeat():
    reduced = flat(DATA)
    svar, again = (identify(reduced, cs.Signs(TWO), random_seed=1) for _ in range(2))
    xr.testing.assert_identical(svar.irf(3), again.irf(3))
    assert (svar.impact.std(("chain", "draw")) > 0.05).all()
    assert_allclose(svar.irf(3).sel(horizon=0), svar.impact)
    variance = np.einsum("cdii->cdi", reduced.covariance[:, :, 0])[..., None]
    assert_allclose(svar.fevd(0)[:, :, 0], svar.impact**2 / variance)
    history = svar.historical_decomposition()
    assert_allclose(history[:, :, 0, :, :2], svar.impact * svar.shocks()[:, :, 0])


def test_exogenous_terms_leave_the_residuals_and_the_parts_add_up():
    rng = np.random.default_rng(0)
    oil, data = table(rng.standard_normal(90), ["oil"]), table(rng.standard_normal((90, 5)), list("abcde"))
    shocks = {f"s{j}": {"a": "+", "b": "+-"[j % 2], "c": "+-"[j // 2]} for j in range(4)}
    calm, driven = (
        identify(flat(data.add(push * oil["oil"], axis=0), 1, (2, 10), exog=oil.assign(before=oil.shift(fill_value=0))),
                 cs.Signs(shocks), random_seed=0)
        for push in (0, 5)
    )  # fmt: skip
    assert_allclose(calm.reduced.covariance, driven.reduced.covariance)
    assert_allclose(calm.impact, driven.impact)
    assert abs(driven.shocks()).max() < 6
    history = calm.historical_decomposition()
    assert list(history.component[4:]) == ["remainder", "initial conditions", "const", "oil", "before"]
    assert_allclose(history.sum("component") - data.to_numpy()[1:], 0, atol=1e-10)


def test_the_median_target_is_the_nearest_whole_draw():
    svar = identify(flat(DATA), cs.Signs(TWO), random_seed=0)
    irf = svar.irf(6)
    gaps = ((irf - irf.median(("chain", "draw"))) / irf.std(("chain", "draw"))) ** 2
    nearest = gaps.sum(("horizon", "response", "shock")).argmin(("chain", "draw"))
    target = svar.median_target(6)
    assert_allclose(target.irf(6)[0, 0], irf.isel(nearest))
    assert_allclose(target.shocks()[0, 0], svar.shocks().isel(nearest))


def test_the_identified_set_has_its_known_bounds_and_holds_every_draw():
    svar = identify(white_noise(np.array([[1, -0.6], [-0.6, 1]]), 4), cs.Signs({"s": {"a": "+", "b": "+"}}))
    bounds = svar.identified_set(0, rotations=3000, random_seed=0)
    assert_allclose(bounds.sel(bound="lower"), 0, atol=0.01)
    assert_allclose(bounds.sel(bound="upper"), 0.8, atol=0.01)
    svar = identify(of_kind(flat(DATA), "markov"), cs.Signs(TWO), random_seed=0)
    bounds, irf = svar.identified_set(4, True, rotations=20, draws=5), svar.irf(4, True)
    assert ((bounds.sel(bound="lower") - 1e-12 <= irf) & (irf <= bounds.sel(bound="upper") + 1e-12)).all()
    with pytest.raises(IdentificationError, match="Signs"):
        identify(point(DATA)).identified_set()


def test_ambiguous_restrictions_warn():
    with pytest.warns(IdentificationWarning, match="do not tell 'a' from 'b'"):
        identify(point(DATA), cs.Signs({"a": {"gdp": "+", "rate": "+"}, "b": {"gdp": "-", "credit": "+"}}))
    with pytest.warns(IdentificationWarning, match="Nothing fixes the sign of 'a'"):
        identify(point(DATA), cs.Signs({"a": {"gdp": 0}}))
    both = {"gdp": "-", "credit": "-"}
    ranked = {"a": [both, cs.Magnitude("gdp", "credit")], "b": [both, cs.Magnitude("credit", "gdp")]}
    assert Constraints(cs.Signs(ranked), list(DATA)).exclusive()[0, 1]


def test_the_search_takes_more_responses_than_shocks():
    rng = np.random.default_rng(0)
    responses = rng.standard_normal((2, 30, 1, 2, 5, 3))
    signs = cs.Signs({"s": [{"home 1": "+", "abroad 0": 0}, cs.Sign("abroad 1", "-", [1])]})
    constraints = Constraints(signs, ["abroad 0", "abroad 1", "home 0", "home 1", "home 2"])
    found = RotationSearch(constraints, responses, lags=1, own=[2, 3, 4]).run(rng)
    moved = (responses[np.arange(2)[:, None], found.source] @ found.rotation[:, :, :, None])[:, :, 0, ..., 0]
    assert (moved[..., 0, 3] > 0).all() and (moved[..., 1, 1] < 0).all()
    assert_allclose(moved[..., 0, 0], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        (lambda: {"s": [{"gdp": "+"}, {"gdp": "-"}]}, "'s' contradict each other"),
        (lambda: {"s": [{"gdp": "+"}, {"gdp": 0}]}, "contradict"),
        (lambda: {"s": [{"gdp": "+", "rate": "-"}, cs.Sign({"rate": 1, "gdp": -1}, "+")]}, "contradict"),
        (lambda: {"s": [cs.Magnitude("gdp", "rate"), cs.Magnitude("rate", "gdp")]}, "contradict"),
        (lambda: {"s": [{"gdp": "+"}, cs.NarrativeSign("1990Q1", 1), cs.NarrativeSign("1990Q1", -1)]}, "on 1990Q1"),
        (lambda: {"s": {"gpd": "+"}}, "Did you mean 'gdp'"),
        (lambda: {"s": {"gdp": "up"}}, "must be '\\+', '-' or 0"),
        (lambda: {"gdp": "+"}, "must be a dict"),
        (lambda: {"s": {}}, "no restriction"),
        (lambda: {"s": dict.fromkeys(DATA, 0)}, "too many zeros"),
        (lambda: {"s": [{"gdp": 0}, {"gdp": 0}]}, "follows from"),
        (lambda: {name: {"gdp": "+"} for name in "abcd"}, "4 shocks"),
        (lambda: {"s": cs.NarrativeSign("1970Q1", "+")}, "outside the sample"),
        (lambda: {"s": cs.MainDriver("1990Q1", "gdp", until="1989Q1")}, "before"),
        (lambda: {"s": cs.Sign("gdp", "+", horizons=[])}, "empty"),
    ],
)
def test_bad_restrictions_are_named(shocks, message):
    with pytest.raises(CreditShocksError, match=message):
        identify(point(DATA), cs.Signs(shocks()))


@pytest.mark.parametrize("schemes", [(cs.Cholesky(), cs.Signs(TWO)), ("cholesky",), (cs.Cholesky,)])
def test_bad_schemes_are_refused(schemes):
    with pytest.raises(CreditShocksError, match="scheme"):
        identify(point(DATA), *schemes)
