"""Variance reduction, the stored errors, and the warnings, against runs with many plain draws."""

import functools
import re
import shutil
import sys
import warnings
from pathlib import Path

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import report
from cfjax.schemes import Outcome
from tests.commands import (
    TINY,
    TINY_KEYS,
    datasets,
    job,
    refusal,
    rows,
    simulate,
    site_and_network,
    succeed,
)
from tests.networks import DATA
from tests.reference import user_centric as literal
from tests.runs import rates, shared
from tests.tiers import by_tier, ci, exhaustive

pytestmark = pytest.mark.slow


def zero_forcing(network, g_hat, eta):
    channels = g_hat * jnp.sqrt(network.rho_u * eta)
    return (
        jnp.linalg.solve(channels.conj().T @ channels + jnp.eye(len(eta)), channels.conj().T)
        .conj()
        .T
    )


def level(network, coefficients):
    return cfjax.power.max_min(coefficients).power


SMALL = {"M": 16, "K": 6, "tau": 3, "side_m": 400, "networks": 60}
CASES = {
    "centralized": SMALL | {"schemes": ["mmse", "mr"]},
    "paper": SMALL
    | {"combiners": {"zf": zero_forcing}}
    | {
        "schemes": [
            "mmse",
            "zf",
            "mr",
            "small_cell",
            "max_min_rm",
            "target_rm",
            "local_mmse",
            "max_min",
        ]
    },
    "user-centric": SMALL
    | {
        "experiment": "user_centric_uplink",
        "M": 9,
        "N": 2,
        "schemes": ["mmse", "p_mmse", "mr", "lp_mmse"],
    },
    "one pilot": SMALL
    | {
        "tau": 1,
        "side_m": 100,
        "pilots": {"kind": "orthogonal"},
        "schemes": ["mmse", "mr", "lp_mmse"],
    },
    "downlink": SMALL | {"experiment": "downlink", "schemes": ["p_rzf", "lp_mmse"]},
    "tails": SMALL | {"networks": 600, "schemes": ["max_min_rm", "target_rm", "local_mmse"]},
    "target": SMALL | {"M": 40, "tau": 6, "schemes": ["target_rm"]},
    "fitted": SMALL
    | {
        "networks": 300,
        "custom": {"level": level},
        "schemes": ["mmse+max_min", "mmse+level", "mmse"],
    },
}


@functools.cache
def run(case, draws, reduce=False, **keys):
    """Return the results, and the warnings by scheme."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = cfjax.run(**CASES[case] | keys, draws=draws, variance_reduction=reduce)
    texts = [str(warning.message) for warning in caught]
    return data, {
        s: " ".join(x for x in texts if x.startswith(f"{s}:")) for s in data.scheme.values
    }


def truth(case):
    return run(case, 1500)[0].rate


def rms(values):
    return np.sqrt((values**2).mean(["network", "device"]))


# These pay for a run with many draws, and every test that needs one takes the same.
WITH_TRUTH = by_tier(
    ["centralized", "one pilot", "paper", "user-centric", "downlink"],
    usual=["centralized"],
    in_ci=["one pilot"],
)


@pytest.mark.parametrize("case", WITH_TRUTH)
def test_variance_reduction_is_unbiased_never_noisier_and_knows_its_error(case):
    plain, reduced = run(case, 20)[0], run(case, 20, True)[0]
    plain_error, error = plain.rate - truth(case), reduced.rate - truth(case)
    assert (rms(error) <= rms(plain_error) * (1 + 1e-9)).all()
    assert (reduced.rate >= 0).all()
    for data, actual in (plain, plain_error), (reduced, error):
        # The truth's own noise is 12% of the plain error.
        known = np.hypot(rms(data.rate_error), rms(plain.rate_error) * (20 / 1500) ** 0.5)
        assert (known / rms(actual) > 0.6).all()
        assert (known / rms(actual) < 1.6).all()
    for scheme in reduced.scheme.values:
        if reduced.attrs[f"bound.{scheme}"] == "standard":
            means = error.sel(scheme=scheme).mean("device")
            assert abs(means.mean()) < 3.5 * means.std() / means.size**0.5
    if case != "downlink":
        assert rms(error)[0] < 0.5 * rms(plain_error)[0]
    if case in ("paper", "one pilot", "downlink"):  # their hardening bounds are stratified
        local = {"scheme": "local_mmse" if case == "paper" else "lp_mmse"}
        assert rms(error).sel(local) < 0.8 * rms(plain_error).sel(local)


@pytest.mark.parametrize(
    ("case", "draws"), [("centralized", 20), exhaustive("paper", 5), exhaustive("paper", 20)]
)
def test_combiners_at_the_same_powers_stay_below_mmse(case, draws):
    rate = run(case, draws, True)[0].rate
    others = rate.scheme.isin(["zf", "mr", "small_cell"])
    assert (rate[others] <= rate.sel(scheme="mmse") + 1e-12).all()


def figures(rate):
    return {
        "median rate": float(rate.median()),
        "95%-likely rate": float(rate.quantile(0.05)),
        "worst-device rate": float(rate.min("device").median()),
        "sum rate": float(rate.sum("device").median()),
    }


def claims(text):
    found = re.findall(r"its ([\w% -]+? rate) about ([\d.]+)% too (low|high)", text)
    return {name: float(size) / 100 * (1 if side == "high" else -1) for name, size, side in found}


@pytest.mark.parametrize("draws", [exhaustive(5), ci(20)])
def test_a_warning_gives_the_figure_its_direction_and_about_its_size(draws):
    (data, said), many = run("tails", draws), run("tails", 400, True)[0]
    assert "worst-device rate" in claims(said["target_rm"])
    assert "worst-device rate" in claims(said["max_min_rm"])
    for scheme, text in said.items():
        ours, true = (figures(x.rate.sel(scheme=scheme)) for x in (data, many))
        for name, share in claims(text).items():
            assert 0.5 < share / (ours[name] / true[name] - 1) < 2, text


@pytest.mark.parametrize("case", WITH_TRUTH[:4])
def test_it_is_quiet_when_the_figures_are_right(case):
    assert [s for s, text in run(case, 1500)[1].items() if text and s != "target_rm"] == []
    if case in ("centralized", "paper"):
        assert not any(run(case, 20)[1].get(scheme) for scheme in ("mmse", "max_min"))


def test_fresh_draws_evaluate_powers_that_were_fitted_on_the_first_ones():
    model = {"M": 4, "K": 3, "tau": 2, "side_m": 200, "draws": 6}
    fresh = shared.simulate("uplink", model, schemes=["mmse+max_min"], fresh_draws=True)
    n, stored = fresh.network, shared.of(fresh, "mmse+max_min")

    def hardening_bound(g_hat):
        """The combiner is that of full power, whatever the powers."""
        n.H_hat = np.asarray(g_hat)[..., None]
        V = literal.centralized("mmse", n.H_hat, n.C, n.D, n.x)
        moments = rates.centralized_moments(n, V)
        return literal.lsfd(moments, np.ones((1, 3), bool), n.x * stored.power, "none")[0]

    assert np.ptp(hardening_bound(n.draws.g_hat)) < 1e-3
    other_draws = jax.jit(
        lambda: site_and_network(job(**model), shared.CHECKED)[1].draws.fresh().all()
    )
    assert_allclose(stored.rate, hardening_bound(other_draws().g_hat), 1e-7)
    assert np.ptp(stored.rate) > 1e-2


@pytest.mark.ci
def test_the_draws_that_it_asks_for_do():
    asked = int(re.search(r"Set draws=(\d+)", run("target", 20)[1]["target_rm"])[1])
    assert 2000 <= asked <= 50_000
    assert run("target", asked, networks=20)[1]["target_rm"] == ""
    assert run("target", 20, True)[1]["target_rm"] == ""


@pytest.mark.ci
def test_fitted_powers_are_said_to_be_flattered_and_can_be_judged_on_fresh_draws():
    (data, said), (fresh, said_then) = run("fitted", 20), run("fitted", 20, fresh_draws=True)
    assert_allclose(fresh.power, data.power, rtol=1e-9)
    assert_allclose(fresh.rate.sel(scheme="mmse"), data.rate.sel(scheme="mmse"), rtol=1e-9)
    assert_allclose(fresh.rate[0], fresh.rate[1], rtol=1e-6)

    # What those powers give: the bound of 1,000 draws, at the stored powers.
    powers = iter(data.power.values[0])
    stored = cfjax.schemes.on_host(lambda network, coefficients: next(powers))
    keys = CASES["fitted"] | {
        "schemes": ["mmse+stored"],
        "custom": {"stored": stored},
        "draws": 1000,
    }
    given = cfjax.run(**keys, variance_reduction=False).rate[0]
    assert 0.6 < rms(fresh.rate_error[0]) / rms(fresh.rate[0] - given) < 1.6
    flattery = figures(data.rate[0])["worst-device rate"] / figures(given)["worst-device rate"] - 1
    for scheme, verb in ("mmse+max_min", "is"), ("mmse+level", "may be"):
        size = re.search(rf"worst-device rate {verb} about ([\d.]+)% higher", said[scheme])
        assert float(size[1]) / 100 == pytest.approx(flattery, rel=0.4)
        assert "fresh_draws=true" in said[scheme]
        assert "higher" not in said_then[scheme]


@pytest.mark.ci
def test_a_single_draw_says_that_its_error_is_unknown():
    with pytest.warns(UserWarning, match="its error is unknown"):
        data = cfjax.run(**TINY_KEYS | {"draws": 1}, networks=2)
    assert np.isfinite(data.rate).all()
    assert np.isnan(data.rate_error).all()


@pytest.mark.ci
def test_the_error_is_half_the_difference_of_the_halves():
    def by_draw(network):
        return Outcome(
            jnp.ones(3), sinr=2.0 ** jnp.array([1, 2, 3, 7, 9])[:, None] * jnp.ones(3) - 1
        )

    keys = TINY_KEYS | {"networks": 2, "variance_reduction": False, "custom": {"mine": by_draw}}
    keys |= {"schemes": ["full_power", "target"], "draws": 5}
    whole, first = cfjax.run(**keys), cfjax.run(**keys | {"draws": 3, "custom": {}})
    assert_allclose(whole.rate_error.sel(scheme="mine"), (8 - 2) / 2)
    second = (5 * whole.rate[:2] - 3 * first.rate) / 2
    assert_allclose(whole.rate_error[:2], abs(first.rate - second) / 2, atol=1e-7)


@pytest.mark.ci
def test_each_scheme_names_its_bound(monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("own.py").write_text(
        "import cfjax\nrule = lambda n: cfjax.schemes.Outcome(1 + 0 * n.beta[0], sinr=n.beta[0])"
    )
    bounds = {"full_power": "standard", "target": "standard", "mr+max_min": "hardening"}
    bounds |= {"local_mr": "hardening", "max_min_mr_bound": "hardening", "rm1": "approximation"}
    bounds |= {"seeing": "genie", "mine": "own"}
    own = "+custom.seeing={scheme:mr,bound:genie}", "+custom.mine._target_=own.rule"
    out = succeed(
        "cfjax", *TINY, f"schemes=[{','.join(bounds)}]", *own, "networks=2", "out=run"
    ).out
    with h5py.File("run/results.h5") as file:
        assert {name: x.attrs["bound"] for name, x in file["schemes"].items()} == bounds
        sampled = [name for name, x in file["schemes"].items() if "rate_error" in x]
    assert sampled == ["full_power", "target", "seeing"]
    assert [row["bound"] for row in rows("run/table.csv")] == list(bounds.values())
    others = (
        "standard for full_power, target; approximation for rm1; genie for seeing; own for mine"
    )
    assert f"Bound: hardening; {others}." in " ".join(out.split())


@pytest.mark.ci
def test_the_key_follows_a_stored_run_and_a_stored_sweep():
    tiny = *TINY, "draws=4"

    def reduced(folder):
        return report.load(folder).attrs["variance_reduction"]

    plain = simulate("run", *tiny, "networks=4", "variance_reduction=false")
    simulate("run", *tiny, "networks=6")
    assert reduced("run") == "False"
    assert "variance_reduction was False" in refusal(*tiny, "variance_reduction=true", "out=run")
    key = "schemes/full_power/rate"
    assert (simulate("run", *tiny, "networks=4", "overwrite=true")[key] != plain[key]).all()
    assert reduced("run") == "True"

    simulate("sweep/seed=7", *tiny, "networks=2", "seed=7", "variance_reduction=false")
    succeed("cfjax", "-m", *tiny, "networks=2", "seed=1,2", "out=sweep")
    assert reduced("sweep") == "False"


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stopped_run_of_format_2_ends_with_the_released_numbers(monkeypatch):
    shutil.copytree(DATA / "run_v2", ".", dirs_exist_ok=True)
    monkeypatch.syspath_prepend(".")
    monkeypatch.delitem(sys.modules, "rules", raising=False)
    rule = eval("lambda n: jnp.full(3, 0.25)", {"__name__": "notebook", "jnp": jnp})
    data = cfjax.run("released", config_dir=".", custom={"given": rule}, out="stopped")
    resumed = datasets("stopped")
    for key, values in datasets("finished").items():
        assert_allclose(resumed[key], values, rtol=2e-5, atol=1e-6, err_msg=key)
    unknown = np.isnan(data.rate_error.sel(scheme="p_mmse_centric")).all("device")
    assert unknown.values.tolist() == [True, True, False, False]
    assert data.attrs["bound.lp_mmse_centric"] == "hardening"
