"""The downlink SINRs, term by term."""

import numpy as np

from tests.reference import model


def sinr_37(beta, pilots, rho_p, eta, rho_d):
    a = model.filters(beta, pilots, rho_p)
    gamma = model.gamma(beta, pilots, rho_p, a)
    projected = pilots.conj().T @ a  # [m, j, k'] = ψ_jᴴ a_mk'
    norms = (np.abs(a) ** 2).sum(1)
    K, sinr = beta.shape[1], []
    for k in range(K):
        below = 1 + rho_d * np.sum(eta[:, k] * gamma[:, k] * beta[:, k])
        for i in set(range(K)) - {k}:
            noise = np.sum(eta[:, i] * beta[:, k] * norms[:, i])
            coherent = abs(np.sum(np.sqrt(eta[:, i]) * beta[:, k] * projected[:, k, i])) ** 2
            spread = np.sum((eta[:, i] * beta[:, k])[:, None] * beta * abs(projected[:, :, i]) ** 2)
            below += rho_d * (noise + len(pilots) * rho_p * (coherent + spread))
        sinr.append(rho_d * np.sum(np.sqrt(eta[:, k]) * gamma[:, k]) ** 2 / below)
    return np.array(sinr)


def sinr_38(beta, gamma, eta, rho_d):
    """With γ outside the square root, as in (42)."""
    signal = rho_d * (np.sqrt(eta) * gamma).sum(0) ** 2
    return signal / (1 + rho_d * np.einsum("mj,mj,mk->k", eta, gamma, beta))
