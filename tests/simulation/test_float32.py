"""Every scheme in float32, whose settings still reach it as float64."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.setup import catalog
from scripts.combinations_page import bound, settings
from tests.commands import TINY, TINY_KEYS, job
from tests.tiers import by_tier

pytestmark = pytest.mark.slow
MODELS = {
    "plain": [],
    "user-centric": ["N=2", "fading.correlation=local_scattering", "clusters.kind=strongest"],
}


def each_part_once(link, *model):
    """The named schemes, each processing, and each rule on every kind of coefficients."""
    s, stages = settings(f"link={link}", *model), catalog.built_in()[link]
    kinds = ["mmse"] if link == "uplink" else ["local_mr", "lp_mmse", "p_rzf"]
    pairs = [f"{kind}+{rule}" for kind in kinds for rule in stages["power"]]
    names = dict.fromkeys([*s.catalog[link], *stages["processing"], *pairs])
    return [name for name in names if bound(s, name)]


@pytest.mark.exhaustive
@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_every_scheme_agrees_with_float64(link):
    keys = {"link": link, "schemes": each_part_once(link), "networks": 2, "side_m": 100, "draws": 8}
    single, double = (cfjax.run(**(TINY_KEYS | keys), precision=x) for x in ("float32", "float64"))
    assert single.rate.dtype == np.float32
    assert_allclose(single.status, double.status)
    assert_allclose(single.sum_rate, double.sum_rate, rtol=0.01)


OPTIONS = {
    "uplink": "tol=1e-3 rate_weights=[1,2,3] power_weights=[1,0.5,1] admission=greedy",
    "downlink": "rate_weights=[1,2,3] bound=genie",
}


@pytest.mark.parametrize(
    ("link", "model", "method"),
    by_tier(
        [*itertools.product(["uplink", "downlink"], MODELS, ["fast", "paper"])],
        in_ci=[("uplink", "plain", "fast"), ("downlink", "user-centric", "fast")],
    ),
)
def test_every_scheme_traces_and_stays_in_float32(link, model, method):
    changes = [*MODELS[model], *(f"{link}.{option}" for option in OPTIONS[link].split())]
    names = each_part_once(link, *changes)
    if method == "paper":
        names = [name for name in names if "+" not in name]
        changes += ["uplink.drop=1"] * (link == "uplink")
    keys = f"link={link}", f"{link}.method={method}", f"schemes=[{','.join(names)}]"
    engine = Engine(job(*TINY, *keys, *changes, "precision=float32"), jax.devices("cpu"))
    program = engine._program
    row = program._first_row(program.inputs_for(np.zeros(1, np.uint32)))
    outputs, _ = program._jitted_trace.trace(row, program.shared_inputs).out_info
    assert [key for key, x in outputs.items() if x.dtype == np.float64] == []
