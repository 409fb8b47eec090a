"""Grant-free access, as the equations are written. y is [M, N, τ] and p is τρ_p β."""

import itertools

import numpy as np

from tests.reference import model


def send(rng, p, pilots, active, N):
    x = np.sqrt(p * active)[:, None] * model.complex_normal(rng, len(p), N, len(active))
    return x @ pilots.T + model.complex_normal(rng, len(p), N, len(pilots))


def covariances(v, pilots):
    return np.eye(len(pilots)) + (pilots * v[:, None]) @ pilots.conj().T


def _view(y, p, pilots, v, r):
    filters = np.linalg.solve(covariances(v, pilots), pilots)  # Wψ
    s = (pilots.conj() * filters).sum(1).real
    z = r + (y - r @ pilots.T) @ filters.conj() / s[:, None]
    c = np.maximum(1 / s - v, 1 / (abs(pilots) ** 2).sum(0))
    g = p / (p + c)
    e = g / c * (abs(z) ** 2).sum(1)
    return z, c, g, e, (e - y.shape[1] * np.log1p(p / c)).sum(0)


def expectation_propagation(y, p, pilots, prior, steps):
    """Return the log-likelihood ratios."""
    N = y.shape[1]
    v, r = prior * p, np.zeros((len(p), N, p.shape[1]))
    for _ in range(steps):
        z, c, g, e, L = _view(y, p, pilots, v, r)
        pi = (1 + np.tanh((L + np.log(prior / (1 - prior))) / 2)) / 2
        w = np.minimum(pi * g * (1 + (1 - pi) * e / N), g)
        d = np.maximum(1 - w, c / (p + c))
        v, r = v + 0.7 * (c * w / d - v), r + 0.7 * (((pi * g - w) / d)[:, None] * z - r)
    return L


def log_likelihood(y, p, pilots, active):
    Q = covariances(p * active, pilots)
    fit = np.einsum("mnt,mtn->", y.conj(), np.linalg.solve(Q, y.transpose(0, 2, 1))).real
    return -y.shape[1] * np.linalg.slogdet(Q)[1].sum() - fit


def genie(y, p, pilots, active):
    """The likelihood with each device on, over that with it off."""
    own = np.eye(len(active), dtype=bool)
    on, off = (
        [log_likelihood(y, p, pilots, x) for x in xs] for xs in (active | own, active & ~own)
    )
    return np.subtract(on, off)


def by_enumeration(y, p, pilots, prior):
    """The exact probabilities."""
    sets = np.array(list(itertools.product([0, 1], repeat=p.shape[1])))
    odds = np.array([log_likelihood(y, p, pilots, one) for one in sets])
    odds += sets.sum(1) * np.log(prior / (1 - prior))
    weights = np.exp(odds - odds.max())
    return weights @ sets / weights.sum()


def coordinate_descent(y, p, pilots, aps, order):
    """Each step takes the best feasible root of the derivative's numerator, or the boundary."""
    a = np.zeros(p.shape[1])
    W = np.tile(np.eye(len(pilots), dtype=complex), (len(p), 1, 1))
    strongest = np.argsort(-p, axis=0)[:aps]
    for k in np.ravel(order):
        psi, own = pilots[:, k], strongest[:, k]
        u = W[own] @ psi
        s = p[own, k] * (u @ psi.conj()).real
        t = p[own, k] * (abs(y[own] @ u.conj()[:, :, None]) ** 2).mean((1, 2))
        numerator = np.zeros(2 * aps)
        for m in range(aps):
            term = np.array([s[m] ** 2, s[m] - t[m]])
            for other in np.delete(s, m):
                term = np.convolve(term, [other**2, 2 * other, 1])
            numerator += term
        roots = np.roots(numerator).real
        delta = np.append(roots[roots > -a[k]], -a[k])[:, None]
        best = delta[np.nanargmin((np.log1p(delta * s) - delta * t / (1 + delta * s)).sum(1)), 0]
        if best:
            u, d = W @ psi, best * p[:, k]
            W -= ((d / (1 + d * (u @ psi.conj()).real))[:, None] * u)[:, :, None] * u.conj()[
                :, None
            ]
            a[k] += best
    return a


def rcus_by_sampling(rng, h, h_hat, noise, n, bits, s, trials):
    """E min(1, (2^bits − 1) exp(−information)), from the symbols themselves."""
    x = model.complex_normal(rng, trials, n)
    r = h * x + np.sqrt(noise) * model.complex_normal(rng, trials, n)
    U = 1 + s * abs(h_hat) ** 2
    information = (np.log(U) + s * abs(r) ** 2 / U - s * abs(r - h_hat * x) ** 2).sum(1)
    return np.exp(np.minimum(np.log(2.0**bits - 1) - information, 0)).mean()


def one_draw(y, beta, pilots, rho_p, rho_u, eta, active, detected):
    """Return the active devices' combiners and SINRs. y and beta have a row an antenna."""

    def estimate(devices):
        a = model.filters(beta[:, devices], pilots[:, devices], rho_p)
        gamma = model.gamma(beta[:, devices], pilots[:, devices], rho_p, a)
        return model.estimate(a, y[None])[0], beta[:, devices] - gamma, rho_u * eta[devices]

    g_hat, error, power = estimate(detected)
    v = np.linalg.solve((g_hat * power) @ g_hat.conj().T + np.diag(1 + error @ power), g_hat)
    g_hat, error, power = estimate(active)
    u, sinr = np.zeros_like(g_hat), np.zeros(len(active))
    for k, device in enumerate(active):
        if device in detected:
            u[:, k] = v[:, list(detected).index(device)]
            gains = power * abs(u[:, k].conj() @ g_hat) ** 2
            sinr[k] = gains[k] / (gains.sum() - gains[k] + abs(u[:, k]) ** 2 @ (1 + error @ power))
    return u, sinr
