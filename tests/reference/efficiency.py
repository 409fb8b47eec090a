"""The most bits a joule by a general optimiser, over x = √power, with exact gradients."""

import numpy as np
from scipy import optimize


def sinr_and_slopes(problem):
    """Return x → (SINR [K], a function from dU/dSINR to dU/dx)."""

    def by_device(x):
        below = 1 + problem.interference @ x**2
        sinr = problem.signal * x**2 / below
        return (
            sinr,
            lambda u: (
                2 * x * (u * problem.signal / below - (u * sinr / below) @ problem.interference)
            ),
        )

    if not hasattr(problem, "gain"):
        return by_device
    M, K = problem.gain.shape
    variance = np.ascontiguousarray(problem.variance.transpose(1, 0, 2)).reshape(K, -1)
    coherent = np.ascontiguousarray((problem.coherent * (1 - np.eye(K))).transpose(2, 1, 0))

    def by_link(x):
        signal, leaks = (problem.gain * x).sum(0), (coherent @ x.T[..., None])[..., 0]  # [i, k]
        below = 1 + variance @ (x**2).ravel() + (abs(leaks) ** 2).sum(0)
        sinr = signal**2 / below

        def slopes(u):
            harm = u * sinr / below
            leaking = ((harm * leaks.conj())[:, None] @ coherent)[:, 0].real.T
            scattering = x * (harm @ variance).reshape(M, K)
            return 2 * (problem.gain * u * signal / below - scattering - leaking)

        return sinr, slopes

    return by_link


def by_scipy(problem, tariff, start, least_sinr=None, method="SLSQP"):
    """Return the Σ rate / watts that it reaches from those powers, or 0 if it ends infeasible.

    Every link with a gain is billed. L-BFGS-B takes no constraints, so an AP over its limit is
    scaled down.
    """
    fixed, per_power, per_rate = tariff
    model, by_link = sinr_and_slopes(problem), start.ndim == 2
    per_rate = per_rate * (problem.gain > 0).sum(0) if by_link else per_rate
    share = np.eye(len(start)) if by_link or problem.ap_share is None else problem.ap_share

    def loss(flat):
        given = flat.reshape(start.shape)
        size = np.sqrt(np.maximum((given**2).sum(1, keepdims=True), 1)) if scaled else 1
        sinr, slopes = model(x := given / size)
        rate = np.log2(1 + sinr)
        total, watts = rate.sum() + 1e-300, fixed + (per_power * x**2).sum() + per_rate @ rate
        up = slopes((1 / total - per_rate / watts) / ((1 + sinr) * np.log(2)))
        up -= 2 * per_power * x / watts
        if scaled:
            up = (up - (size > 1) * x * (up * x).sum(1, keepdims=True)) / size
        return np.log(watts / total), -up.ravel()

    def room(flat):
        powers = flat.reshape(start.shape) ** 2
        return 1 - (powers.sum(1) if by_link else share @ powers)

    def room_slopes(flat):
        return -2 * flat * (np.repeat(share, start.shape[1], 1) if by_link else share)

    def surplus(flat):
        return model(flat.reshape(start.shape))[0] / least_sinr - 1

    scaled, limits = method != "SLSQP" and by_link, []
    if method == "SLSQP":
        limits += [{"type": "ineq", "fun": room, "jac": room_slopes}] * (
            by_link or problem.ap_share is not None
        )
        limits += [{"type": "ineq", "fun": surplus}] * bool(least_sinr)
    end = optimize.minimize(
        loss,
        np.sqrt(start).ravel(),
        jac=True,
        method=method,
        bounds=optimize.Bounds(0, 1 if by_link or problem.ap_share is None else np.inf),
        constraints=limits,
        options={"ftol": 1e-7, "maxiter": 2000},
    )
    feasible = all(limit["fun"](end.x).min() > -1e-6 for limit in limits)
    return np.exp(-end.fun) * feasible


def random_start(problem, rng):
    """Feasible powers over three decades."""
    power = 10 ** rng.uniform(-3, 0, problem[0].shape)
    return np.asarray(problem.within_limits(power, 1))
