"""A case's rates from simulated pilots and data, with none of cfjax's code."""

import numpy as np

from tests.laws.cases import DRAWS, LOCAL, K
from tests.reference import rician
from tests.reference import user_centric as literal


def rates(rng, keys, site, rho, bound, power):
    """Return the rates by that bound, at the run's powers: η, or each link's in the downlink."""
    H, H_hat, C = _estimated(rng, keys, site, rho)
    # Powers from an optimiser keep the combiner of full power, and so does every precoder.
    designed_for = power if keys.link == "uplink" and keys.rule != "max_min" else np.ones(K)
    V = _combiners(keys.processing, H_hat, C, site, rho * designed_for)
    if keys.link == "downlink":
        norms = literal.norms(V)
        if keys.processing not in LOCAL:  # one scale a device, or the beam would lose its nulls
            power = power.sum(0) * norms / norms.sum(0)
        return literal.downlink_sampled(literal.precoders(V, rho * power, norms), H)
    if bound == "standard":
        return literal.standard(V, H_hat, C, rho * power)
    if keys.processing in LOCAL:
        decoding = LOCAL[keys.processing]
        V = V * rician.joint_lsfd(V, H, site.clusters, rho * designed_for, decoding)[1][..., None]
    return rician.hardening(V, H, rho * power)


def _estimated(rng, keys, site, rho):
    """The channels, their estimates, and the covariances of the errors."""
    scattered = site.beta * (1 - (abs(site.sight) ** 2).mean(2))
    R, sight = scattered[..., None, None] * site.shape, np.sqrt(site.beta)[..., None] * site.sight
    phase = keys.phase or "known"
    if keys.estimator == "mmse":
        C = rician.estimator(R, sight, site.pilots, rho, phase).C
        return *rician.send_pilots(rng, R, sight, site.pilots, rho, phase, DRAWS), C
    H = rician.draw(rng, R, sight, phase, DRAWS)[0]
    H_hat = rician.least_squares(rician.received(rng, H, site.pilots, rho), site.pilots, rho)
    return H, H_hat, np.einsum("dmka,dmkb->mkab", H - H_hat, (H - H_hat).conj()) / DRAWS


def _combiners(name, H_hat, C, site, x):
    if name == "small_cell":
        return literal.small_cell(H_hat, C, site.beta * site.clusters, x)
    return (literal.local if name in LOCAL else literal.centralized)(
        name, H_hat, C, site.clusters, x
    )
