"""One run of both links with lines of sight of known phase, against the literal equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reference import rician
from tests.reference import user_centric as literal
from tests.runs import shared
from tests.runs.shared import of

pytestmark = pytest.mark.slow

N, SIDE_M = 2, 150


@pytest.fixture(scope="module")
def run():
    sizes = {"M": 4, "N": N, "K": 4, "tau": 2, "side_m": SIDE_M, "draws": 6}
    variants = {
        "up": {"schemes": ["mmse", "lp_mmse", "local_mr"]},
        "down": {"link": "downlink", "schemes": ["local_mr"]},
    }
    run = shared.simulate(
        "user_centric_uplink", sizes | {"fading.line_of_sight": "always"}, variants=variants
    )
    n, places = run.network, (run.stored.ap_positions.values, run.stored.device_positions.values)
    azimuth, elevation = literal.angles(*places, SIDE_M)
    factor = 10 ** ((13 - 0.03 * 10 / np.sin(elevation)) / 10)  # the APs are 10 m up
    phase_step = np.pi * np.sin(azimuth) * np.cos(elevation)
    steering = np.exp(-1j * phase_step[..., None] * np.arange(N))
    n.los = np.sqrt(n.beta * factor / (factor + 1))[..., None] * steering
    n.R = n.R / (factor + 1)[..., None, None]
    model = n.R, n.los, n.pilots, n.settings.radio.rho_p, "known"
    n.C, n.mr = rician.estimator(*model).C, rician.of_mr(*model)
    return run


def test_the_stored_line_of_sight_follows_the_geometry(run):
    n = run.network
    assert_allclose(run.stored.line_of_sight * np.sqrt(n.beta)[..., None], n.los)
    assert not run.data.status.any()


def test_centralized_mmse(run):
    n = run.network
    V = literal.centralized("mmse", n.H_hat, n.C, n.D, n.x)
    assert_allclose(of(run, "mmse_up").rate, literal.standard(V, n.H_hat, n.C, n.x), 1e-8)


def test_local_partial_mmse(run):
    n = run.network
    V = literal.local("lp_mmse", n.H_hat, n.C, n.D, n.x)
    moments = literal.conditional(V, n.H_hat, n.C, n.shared)
    expected = literal.lsfd(moments, n.D, n.x, "near_optimal")[0]
    assert_allclose(of(run, "lp_mmse_up").rate, expected, 1e-8)


def test_maximum_ratio_in_closed_form_in_both_links(run):
    n = run.network
    assert_allclose(of(run, "local_mr_up").rate, literal.lsfd(n.mr, n.D, n.x, "optimal")[0], 1e-8)
    powers = n.settings.radio.rho_d * literal.local_powers(n.beta, n.D)
    assert_allclose(of(run, "local_mr_down").rate, literal.downlink_from(n.mr, powers), 1e-8)
