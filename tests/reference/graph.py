"""The graph network, one link at a time."""

import numpy as np

from tests.reference.downlink import sinr_38


def powers(layers, beta, gamma, rho_d):
    """For networks in which every link has a gain."""
    (M, K), links = beta.shape, list(np.ndindex(beta.shape))
    of_ap, of_device = beta / beta.sum(1, keepdims=True), beta / beta.sum(0)
    state = np.zeros((M, K, len(layers[0][1])))
    for m, k in links:
        ratios = [of_ap[m, k], of_device[m, k], rho_d * beta[m, k], gamma[m, k] / beta[m, k]]
        state[m, k] = np.log(np.maximum(ratios, 1e-6)) / 4 @ layers[0][0] + layers[0][1]
    wish, ap_output = gamma.copy(), np.zeros(M)

    def eta():
        return wish / wish.sum(1, keepdims=True) / (1 + np.exp(-ap_output[:, None])) / gamma

    for (mixing, bias), (reading, offset) in zip(layers[1::2], layers[2::2], strict=True):
        level, old = np.log(sinr_38(beta, gamma, eta(), rho_d)), state.copy()
        for m, k in links:
            means = of_ap[m] @ old[m], of_device[:, k] @ old[:, k]
            x = np.concatenate([old[m, k], *means, [level[k] - level.mean()]]) @ mixing + bias
            state[m, k] += x / (1 + np.exp(-x))
            for_link, for_ap = state[m, k] @ reading + offset
            wish[m, k] *= np.exp(for_link)
            ap_output[m] += of_ap[m, k] * for_ap
    return eta()
