"""Each of these decisions is made in one place, so that new physics can be written once."""

import dataclasses
import subprocess
import sys
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.experiment.engine import cache_keys
from cfjax.power.rules import uplink as rules
from cfjax.processing.data.networks import uplink_of
from cfjax.settings import KEYS, Role
from cfjax.simulation.scheme import Formula
from cfjax.simulation.stages import estimation
from tests.commands import TINY, TINY_KEYS, job
from tests.tiers import ci


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Shrunk(Estimator):
    """The estimates keep the share `kept` of their power, and the errors take the rest."""

    inner: Estimator
    kept: jax.Array  # [M, K], for APs of one antenna

    pilots = property(lambda self: self.inner.pilots)
    antennas = property(lambda self: self.inner.antennas)
    shape = property(lambda self: self.inner.shape)

    def statistics(self):
        gamma, error = self.inner.statistics()
        return Statistics(self.kept * gamma, error + (1 - self.kept) * gamma)

    def estimate_covariance(self):
        return self.statistics().gamma[:, :, None, None] + 0j

    def error_covariance(self):
        return self.statistics().error[:, :, None, None] + 0j

    def covariance(self):
        return self.inner.covariance() * jnp.sqrt(self.kept[:, :, None] * self.kept[:, None])

    def draw(self, key, count, first=0):
        g_hat = self.inner.draw(key, count, first).g_hat
        return DrawnEstimates(self.statistics(), g_hat * jnp.sqrt(self.kept), None)


@pytest.mark.parametrize(
    ("link", "schemes"),
    [
        ("uplink", ["mmse", "mr_bound"]),
        ci("uplink", ["p_rzf", "max_min", "max_min_rm", "rm2", "local_mmse", "local_mr"]),
        ci("downlink", ["max_min", "full_power", "lp_mmse", "mmse+max_min"]),
    ],
)
def test_every_sinr_follows_an_estimator_that_wraps_another(link, schemes):
    """With orthogonal pilots, shrunk estimates are those of weaker pilots, draw for draw."""
    keys = TINY_KEYS | {"pilots": {"kind": "orthogonal"}, "draws": 4, "schemes": schemes}
    strong, weak = (
        cfjax.Scenario(link, **keys, variance_reduction=False, radio={"pilot_mw": mw})
        for mw in (20.0, 0.5)
    )
    network, expected = strong.network(0), weak.network(0)
    uplink = uplink_of(network)
    kept = uplink_of(expected).gamma / uplink.gamma
    assert kept.min() < 0.5
    shrunk = estimation.with_estimator(
        network, Shrunk(uplink.draws.estimator, kept), uplink.draws.facts
    )
    for name in schemes:
        rate = weak.evaluate(expected, name).rate
        assert_allclose(strong.evaluate(shrunk, name).rate, rate, rtol=2e-3, err_msg=name)


@pytest.mark.parametrize(
    ("keys", "formula", "bound", "keeps_processing"),
    [
        ("schemes=[mmse]", Formula.DIRECT, "standard", False),
        ("schemes=[rm1]", Formula.DIRECT, "approximation", False),
        ("schemes=[max_min]", Formula.RULE, "standard", False),
        ("schemes=[max_min_mr_bound]", Formula.RULE, "hardening", False),
        ("schemes=[mmse+max_min]", Formula.HARDENING, "hardening", True),
        ("schemes=[mmse+max_min] uplink.bound=standard", Formula.DIRECT, "standard", False),
        ("schemes=[local_mr]", Formula.HARDENING, "hardening", True),
        ("schemes=[local_mr+fractional]", Formula.HARDENING, "hardening", False),
        ("schemes=[mr+sum_rate] uplink.bound=genie", Formula.GENIE, "genie", True),
        ("access.population=9", Formula.AFTER_DETECTION, "standard", False),
        ("link=downlink", Formula.DIRECT, "hardening", False),
        ("link=downlink schemes=[lp_mmse+full_power]", Formula.HARDENING, "hardening", False),
    ],
)
def test_the_formula_is_chosen_when_a_scheme_is_bound(keys, formula, bound, keeps_processing):
    (scheme,) = job(*TINY, *keys.split()).variants[0].schemes
    assert scheme.evaluation[:3] == (formula, bound, keeps_processing)


def test_the_function_that_the_catalog_names_is_called():
    scenario = cfjax.Scenario(**TINY_KEYS)
    with mock.patch.object(rules, "full_power", wraps=rules.full_power) as inner:
        jax.eval_shape(lambda: scenario.evaluate(scenario.network(0), "full_power"))
    assert inner.called  # by `fixed`, which looks it up when it runs
    assert job(*TINY).variants[0].schemes[0].power.function is rules.fixed


def test_energy_is_billed_by_the_power_and_not_by_the_snr():
    scenario = cfjax.Scenario(**TINY_KEYS, radio={"uplink_mw": 30.0})
    network = scenario.network(0)
    usual, noisier = (
        scenario.evaluate(dataclasses.replace(network, rho_u=share * network.rho_u), "mr_bound")
        for share in (1, 0.1)
    )
    assert (noisier.rate < usual.rate).all()
    assert_allclose([usual.transmit_power, noisier.transmit_power], 3 * 0.03)


def test_the_cache_key_leaves_out_only_whole_paths():
    described = cache_keys._to_plain_data(job(*TINY).settings)
    unread = (Role.OPERATIONAL, Role.SCHEMES)
    assert set(described) == {name for name, key in KEYS.items() if key.role not in unread}
    # A section's key stays in the description, even if a key of the run has the same last name.
    section = dataclasses.make_dataclass("Section", ["out"])
    assert cache_keys._to_plain_data(section(1)) != cache_keys._to_plain_data(section(2))


_WITH_A_NEW_FACT = """
import importlib.util, sys
spec = importlib.util.find_spec("cfjax.network.fading.facts")
facts = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
source = spec.loader.get_source(spec.name)
exec(source.replace("    WHITE = ", "    LINEAR = 'new'\\n    WHITE = "), vars(facts))
keeps = facts.IID_RAYLEIGH - {facts.Fact.LINEAR}
facts.departures = lambda *_: [facts.Departure(keeps, "clipping", "clipping=none")]

from cfjax import InputError
from cfjax.experiment.setup import binding, catalog, composing, functions, job_setup
for link in "uplink", "downlink":
    config, _ = composing.from_keys(link, None, None, {"groups.count": 2}, functions.Functions())
    s = job_setup.parse_settings(config)
    stages = catalog.built_in()[link]
    rules = [name.replace("joint", "mmse+joint") for name in stages["power"]]
    for name in [*s.catalog[link], *stages["processing"], *rules]:
        try:
            binding.scheme(name, catalog.recipe(name, s), s, functions.Functions())
            print(name, "runs")
        except InputError as error:
            print(error)
"""


@pytest.mark.slow
def test_a_new_fact_stops_every_scheme_and_the_refusal_names_its_cause():
    ended = subprocess.run([sys.executable, "-c", _WITH_A_NEW_FACT], capture_output=True, text=True)
    lines = ended.stdout.splitlines()
    assert len(lines) > 60, ended.stderr
    assert [line for line in lines if "does not hold under clipping" not in line] == []
    assert np.all(["clipping=none" in line for line in lines])
