"""A named scheme's rates by the literal equations, on a network from `shared.for_reference`."""

from types import SimpleNamespace

import numpy as np

from tests.reference import user_centric as literal

LOCAL = {"local_mmse": "optimal", "lp_mmse": "near_optimal", "local_mr": "optimal"}


def local_moments(n, name, V):
    if name == "local_mr":
        return literal.of_mr(n.R, n.estimator, n.D)
    return literal.conditional(V, n.H_hat, n.C, n.shared)


def uplink_rate(n, scheme, bound=None, decoding=None, clusters=None):
    name, _, rule = scheme.partition("+")
    n = SimpleNamespace(**vars(n))
    n.D = np.ones_like(n.D) if clusters else n.D
    if rule == "fractional":
        eta = (n.beta * n.D).sum(0) ** -0.5
        n.x = n.x * eta / (eta * literal.neighbours(n.D)).max(1)
    if name in LOCAL:
        V = literal.local(name, n.H_hat, n.C, n.D, n.x)
        rate, a = literal.lsfd(local_moments(n, name, V), n.D, n.x, decoding or LOCAL[name])
        return literal.standard(V * a[:, :, None], n.H, 0 * n.C, n.x) if bound else rate
    if name == "mr_bound":
        return literal.lsfd(literal.of_mr(n.R, n.estimator, n.D), n.D, n.x, "none")[0]
    if name == "small_cell":
        V = literal.small_cell(n.H_hat, n.C, n.beta * n.D, n.x)
    else:
        V = literal.centralized(name, n.H_hat, n.C, n.D, n.x)
    if bound == "hardening":
        moments = centralized_moments(n, V)
        return literal.lsfd(moments, np.ones((1, len(n.x)), bool), n.x, "none")[0]
    return literal.standard(V, *((n.H, 0 * n.C) if bound else (n.H_hat, n.C)), n.x)


def centralized_moments(n, V):
    return literal.conditional(V, n.H_hat, n.C, np.eye(len(n.x), dtype=bool), together=True)


def downlink_rate(n, scheme, bound=None):
    """The rates, and each link's share of its AP's power."""
    name, _, rule = scheme.partition("+")
    tau = len(n.pilots)
    if name in LOCAL:
        V = literal.local(name, n.H_hat, n.C, n.D, n.x)
        moments, q = local_moments(n, name, V), literal.local_powers(n.beta, n.D)
        if rule == "equal":
            q = n.D / np.maximum(n.D.sum(1, keepdims=True), tau)
        f, total = moments.f, q
    else:
        V = literal.centralized(name, n.H_hat, n.C, n.D, n.x)
        moments, f = centralized_moments(n, V), literal.norms(V)
        q, e = literal.centralized_powers(V, n.beta, n.D), f / f.sum(0)
        if rule == "equal":
            q = e / np.maximum((e.sum(1, keepdims=True) * n.D).max(0), tau)
        total = q.sum(0, keepdims=True)
    if bound:
        return literal.downlink_genie(literal.precoders(V, n.settings.radio.rho_d * q, f), n.H), q
    return literal.downlink_from(moments, n.settings.radio.rho_d * total), q
