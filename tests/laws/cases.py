"""Seeded combinations of keys, each with a random site whose arrays a run reads from files.

A combination fixes the compiled program. Its cases differ in the site and the SNR, which are
run-time values, so they cost no more compiling.
"""

import warnings
from typing import NamedTuple

import numpy as np

import cfjax
from cfjax.settings.physics import RadioSettings
from tests.reference.model import complex_normal, draw_pilots

M, K, DRAWS = 4, 4, 600
SNRS_DB = (-30, 110)  # of the strongest link
STRONGEST = 1e-7

LOCAL = {"local_mmse": "optimal", "lp_mmse": "near_optimal", "local_mr": "optimal"}
_PROCESSINGS = {
    "uplink": ["mmse", "p_mmse", "p_rzf", "mr", "small_cell", *LOCAL],
    "downlink": ["mmse", "p_mmse", "p_rzf", *LOCAL],
}


class Combination(NamedTuple):
    link: str
    processing: str
    rule: str
    N: int
    correlated: bool
    phase: str | None  # None is Rayleigh fading
    estimator: str
    orthogonal: bool
    tau: int
    clustered: bool
    precision: str

    @classmethod
    def numbered(cls, seed):
        rng = np.random.default_rng([0, seed])

        def pick(*choices):
            return choices[rng.integers(len(choices))]

        link, N = pick("uplink", "downlink"), pick(1, 2, 3, 6)
        return cls(
            link=link,
            processing=pick(*_PROCESSINGS[link]),
            rule=pick("full_power", "fractional", "max_min"),
            N=N,
            correlated=N > 1 and pick(False, True, True),
            phase=pick(None, None, "known", "unknown", "fixed"),
            estimator=pick("mmse", "mmse", "least_squares"),
            orthogonal=pick(False, True),
            tau=pick(K - 1, K),
            clustered=pick(False, True),
            precision=pick("float64", "float64", "float32"),
        )


class Site(NamedTuple):
    """One network, in the axes of the files. `shape` has trace N, and `sight` is h̄/√β."""

    beta: np.ndarray
    shape: np.ndarray
    sight: np.ndarray
    pilots: np.ndarray  # [τ, K]
    clusters: np.ndarray

    @classmethod
    def drawn(cls, rng, keys):
        N = keys.N
        beta = 10 ** rng.uniform(-2.5, 0, (M, K))
        # Unequal antennas, as behind a wall or in two polarisations.
        roots = complex_normal(rng, M, K, N, N + 1) * 10 ** rng.uniform(-1, 0, (M, K, N, 1))
        shape = roots @ roots.conj().mT if keys.correlated else np.ones((M, K, 1, 1)) * np.eye(N)
        shape = shape * N / np.trace(shape, axis1=2, axis2=3).real[..., None, None]
        phases = np.exp(2j * np.pi * rng.uniform(size=(M, K, N)))
        sight = np.sqrt(rng.uniform(0, 0.9, (M, K, 1))) * phases * (keys.phase is not None)
        pilots = np.eye(keys.tau)[:, rng.permutation(K) % keys.tau] + 0j
        clusters = (rng.uniform(size=(M, K)) < 0.5) | (beta == beta.max(0)) | (not keys.clustered)
        sent = pilots if keys.orthogonal else draw_pilots(rng, keys.tau, K)
        return cls(STRONGEST * beta / beta.max(), shape, sight, sent, clusters)

    def renumbered(self, rng):
        """Return the same network with its APs, antennas and devices in other orders."""
        aps, devices, antennas = (np.roll(rng.permutation(n), 1) for n in self.sight.shape)
        beta, shape, sight, clusters = (
            x[aps][:, devices] for x in (self.beta, self.shape, self.sight, self.clusters)
        )
        shape = shape[:, :, antennas][:, :, :, antennas]
        return Site(beta, shape, sight[..., antennas], self.pilots[:, devices], clusters), devices


def rho_for(snr_db):
    """The power over the noise at which the strongest link has that SNR."""
    return 10 ** (snr_db / 10) / STRONGEST


def milliwatts_for(snr_db):
    return rho_for(snr_db) * RadioSettings().noise_mw


def run(keys, sites, snr_db, schemes=("bound", "genie"), **sections):
    """Run each site as a network, with the scheme's lower bound as `bound`, and as `genie`."""

    def saved(name, arrays, **more):
        np.save(f"{name}.npy", np.array(arrays))
        return {name: {"path": f"{name}.npy"} | more}

    beta, shape, sight, pilots, clusters = zip(*sites, strict=True)
    files = saved("gains", beta, unit="linear")
    if keys.orthogonal:
        files |= saved("pilots", np.argmax(np.real(pilots), 1), axes=["network", "device"])
    else:
        files |= saved("pilots", pilots)
    files |= saved("correlations", shape) if keys.correlated else {}
    files |= saved("clusters", clusters) if keys.clustered else {}
    if keys.phase:
        files |= saved("line_of_sight", sight) | {"fading": {"phase": keys.phase}}
    scheme, milliwatts = f"{keys.processing}+{keys.rule}", milliwatts_for(snr_db)
    custom = {"bound": {"scheme": scheme}, "genie": {"scheme": scheme, "bound": "genie"}}
    with warnings.catch_warnings(action="ignore"):
        return cfjax.run(
            keys.link,
            **files,
            N=keys.N,
            tau=keys.tau,
            draws=DRAWS,
            estimator=keys.estimator,
            precision=keys.precision,
            radio=dict.fromkeys(["uplink_mw", "pilot_mw", "downlink_mw"], milliwatts),
            save_link_powers=keys.link == "downlink",
            custom={name: custom[name] for name in schemes},
            schemes=list(schemes),
            **sections,
        )
