"""The least-power schemes and the total power model, as a run gives them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from tests.commands import TINY, TINY_KEYS, job, refusal, rows, succeed
from tests.runs.shared import POWER_MODEL


@pytest.mark.ci
def test_a_scheme_is_billed_for_the_links_that_it_uses():
    keys = TINY_KEYS | {"schemes": ["small_cell", "mr"], "uplink": {"power_weights": [1, 1, 0]}}
    data = cfjax.run(**keys, networks=2, power_model=POWER_MODEL)
    for scheme, aps in ("small_cell", 1), ("mr", 6):
        own = data.sel(scheme=scheme)
        traffic = aps * 2e-3 * 20 * 0.99 * own.sum_rate
        assert_allclose(own.total_power, 2 * 0.02 / 0.2 + 3 * 0.13 + 6 * (0.11 + 0.7) + traffic)
        assert (own.links_used == 2 * aps).all()


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:.*too high")
def test_other_precoders_take_the_target_under_correlation_and_clusters():
    keys = {"M": 4, "N": 2, "K": 3, "tau": 2, "side_m": 100, "networks": 2, "draws": 4}
    data = cfjax.run("user_centric_downlink", **keys, schemes=["target", "p_rzf+target"])
    assert not data.status.any()
    assert data.served.sum("device").min() >= 2
    assert (data.rate >= data.served).all()
    assert_allclose(data.rate, data.served, rtol=2e-3)


@pytest.mark.ci
def test_the_figure_counts_a_network_with_a_device_short_as_a_failure():
    assert len(job("experiment=energy").variants) == 5
    variants = "+variants={a:{downlink:{target_rate:0.01}},b:{downlink:{target_rate:9}}}"
    keys = *TINY[:3], "side_m=60", "link=downlink", "schemes=[target_uniform]", "networks=3"
    succeed("cfjax", *keys, variants, "out=run", figures=True)
    easy, hopeless = rows("run/against_target.csv")
    assert (easy["guaranteed"], hopeless["guaranteed"]) == ("1.0", "0.0")
    assert 0 < float(easy["transmit_power_w"]) < 0.01 < float(easy["total_power_w"]) < 7
    assert hopeless["total_power_w"] == "inf"
    assert float(rows("run/table.csv")[1]["transmit_power_w"]) == pytest.approx(6 * 0.2)
    assert Path("run/against_target.png").exists()


def test_refusals():
    message = refusal("experiment=downlink", "schemes=[lp_mmse+target_local]")
    assert "derived for local_mr" in message
    assert "at most 1" in refusal("power_model.ap_efficiency=40")

    def dozing(network):
        return cfjax.schemes.Outcome(cfjax.downlink.uniform(network.gamma), awake=np.arange(6) > 0)

    keys = TINY_KEYS | {"networks": 1, "schemes": ["dozing"], "custom": {"dozing": dozing}}
    with pytest.raises(cfjax.InputError, match="an AP that is not awake"):
        cfjax.run("downlink", **keys)
