"""The few tiny runs on which this folder checks many facts.

A test of the whole pipeline costs the time to trace and compile it, whatever its size. So each of
these runs holds many schemes and is made once. To test a new scheme, add it to one of them.
"""

import warnings
from types import SimpleNamespace

import jax
import numpy as np

import cfjax
from tests.commands import job, site_and_network
from tests.reference import user_centric as literal

# No two are alike, and none is the default, so a constant in the wrong place shows.
POWER_MODEL = {"ap_efficiency": 0.3, "antenna_w": 0.11, "fronthaul_w": 0.7, "sleep_w": 0.05}
POWER_MODEL |= {"traffic_w_per_gbit_s": 2.0, "device_efficiency": 0.2, "device_w": 0.13}
CHECKED = 1  # the number of the network that is compared with the reference


def simulate(experiment, model, with_draws=True, **others):
    """Run two networks, and return the results together with one network for the reference.

    `model` holds the keys that decide the networks and their draws. The result has `data`, of both
    networks; `stored`, of the checked one; `warnings`; and `network`, from `for_reference`.
    """
    model = model | {"variance_reduction": False}  # the reference takes plain means
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = cfjax.run(experiment, **model, **others, networks=2, save_inputs=True)
    stored = data.isel(network=CHECKED)
    the_job = job(experiment=experiment, schemes=["local_mr"], **model)
    network = for_reference(stored, the_job.settings)
    if with_draws:
        add_draws(network, the_job)
    said = [str(warning.message) for warning in caught]
    return SimpleNamespace(data=data, stored=stored, warnings=said, network=network)


def for_reference(stored, s):
    """Return a network in the shapes of `tests.reference.user_centric`.

    Its statistics are the reference's own, from the stored gains, pilots and positions.
    """
    beta, pilots = stored.beta.values, stored.pilots.values
    n = SimpleNamespace(beta=beta, pilots=pilots, settings=s, x=np.full(s.K, s.radio.rho_u))
    n.D = stored.clusters.values > 0 if "clusters" in stored else np.ones(beta.shape, bool)
    n.shape = np.eye(s.N)
    if s.correlated:
        places = stored.ap_positions.values, stored.device_positions.values
        spreads = np.radians([s.fading.azimuth_spread_deg, s.fading.elevation_spread_deg])
        n.shape = literal.local_scattering(*literal.angles(*places, s.side_m), s.N, spreads)
    n.R = beta[:, :, None, None] * n.shape
    n.estimator = literal.estimator(n.R, pilots, s.radio.rho_p)
    n.C = n.estimator.C
    n.shared = abs(pilots.T @ pilots) > 0.5 if s.pilots.kind == "orthogonal" else None
    return n


def add_draws(n, the_job):
    """Add cfjax's own `draws`, and from them the channels `H` and `H_hat`, [draws, M, K, N]."""

    @jax.jit
    def draws():
        return site_and_network(the_job, CHECKED)[1].draws.with_channels().all()

    n.draws, (M, K) = jax.device_get(draws()), n.beta.shape
    n.H, n.H_hat = (x.reshape(len(x), M, -1, K).mT for x in (n.draws.g, n.draws.g_hat))


def of(run, scheme):
    """Return one scheme's datasets on the checked network, as NumPy arrays."""
    stored = run.stored.sel(scheme=scheme)
    return SimpleNamespace(**{name: array.values for name, array in stored.items()})
