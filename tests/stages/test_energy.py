"""The least-power schemes and the total power model, as a run gives them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from tests.commands import TINY, TINY_KEYS, job, refusal, succeed
from tests.reference import least_power, model
from tests.reference.model import RHO_D, RHO_P
from tests.report.test_report import rows

CONSTANTS = {"ap_efficiency": 0.3, "antenna_w": 0.11, "fronthaul_w": 0.7, "sleep_w": 0.05}
CONSTANTS |= {"traffic_w_per_gbit_s": 2.0, "device_efficiency": 0.2, "device_w": 0.13}


@pytest.mark.slow
def test_each_downlink_scheme_meets_the_target_and_is_billed():
    names = ["target", "target_local", "target_uniform", "target_sleep"]
    keys = {"M": 6, "N": 2, "K": 3, "tau": 2, "side_m": 60, "networks": 3, "schemes": names}
    keys |= {"downlink": {"target_rate": 0.4, "local_devices": 2}, "power_model": CONSTANTS}
    data = cfjax.run("downlink", **keys, save_inputs=True, save_link_powers=True)
    assert not data.status.any()
    assert data.served.all()
    assert data.worst_rate.min() >= 0.4
    assert_allclose(data.worst_rate[2], 0.4)
    assert (data.transmit_power.argmin("scheme") == 0).all()
    assert (data.total_power.argmin("scheme") == 3).all()
    assert ((data.rounds[1] > 2) & (data.rounds[1] < 100)).all()

    awake, mbits = data.awake.fillna(1), 20 * 0.99 * data.rate
    assert ((data.power > 0) == awake)[3].all()
    traffic = ((data.link_power > 0) * mbits).sum("device") * 2e-3
    each = awake * (0.2 * data.power / 0.3 + 2 * 0.11 + 0.7 + traffic) + (1 - awake) * 0.05
    assert_allclose(data.total_power, each.sum("ap"))
    assert_allclose(data.total_energy_efficiency, mbits.sum("device") / each.sum("ap"))
    assert_allclose(data.energy_efficiency, data.sum_rate / data.transmit_power)

    beta, pilots = data.beta.values[0], data.pilots.values[0]
    gamma, covariance = (2 * f(beta, pilots, RHO_P) for f in (model.gamma, model.covariance))
    for scheme in 0, 3:
        on = awake.values[scheme, 0] == 1
        least, _ = least_power.conjugate(beta[on], gamma[on], RHO_D, 2**0.4 - 1, covariance[on])
        assert data.power[scheme, 0].sum() == pytest.approx(least, rel=1.01e-3)


def test_the_uplink_pays_for_devices_and_aps():
    data = cfjax.run(**TINY_KEYS, networks=2, power_model=CONSTANTS)
    mbits = 20 * 0.99 * data.sum_rate
    assert_allclose(data.total_power, 3 * (0.02 / 0.2 + 0.13) + 6 * (0.11 + 0.7 + 2e-3 * mbits))
    assert_allclose(data.total_energy_efficiency, mbits / data.total_power)


@pytest.mark.slow
def test_a_scheme_is_billed_for_the_links_that_it_uses():
    keys = TINY_KEYS | {"schemes": ["small_cell", "mr"], "uplink": {"power_weights": [1, 1, 0]}}
    data = cfjax.run(**keys, networks=2, power_model=CONSTANTS)
    for scheme, aps in ("small_cell", 1), ("mr", 6):
        own = data.sel(scheme=scheme)
        traffic = aps * 2e-3 * 20 * 0.99 * own.sum_rate
        assert_allclose(own.total_power, 2 * 0.02 / 0.2 + 3 * 0.13 + 6 * (0.11 + 0.7) + traffic)
        assert (own.links_used == 2 * aps).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too high")
def test_other_precoders_take_the_target_under_correlation_and_clusters():
    keys = {"M": 4, "N": 2, "K": 3, "tau": 2, "side_m": 100, "networks": 2, "draws": 4}
    data = cfjax.run("user_centric_downlink", **keys, schemes=["target", "p_rzf+target"])
    assert not data.status.any()
    assert data.served.sum("device").min() >= 2
    assert (data.rate >= data.served).all()
    assert_allclose(data.rate, data.served, rtol=2e-3)


@pytest.mark.slow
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
