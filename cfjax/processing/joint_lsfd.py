"""Large-scale fading decoding (LSFD) without assuming that the APs fade independently.

Let b_ki be the vector of the gains √ρ_i v_mkᴴ g_mi over the APs m. The optimal weights are

    a_k ∝ J_k⁻¹ E[b_kk],    J_k = Σ_i E[b_ki b_kiᴴ] + diag(E‖v_mk‖²).

The moments of single APs do not determine the M×M matrix J_k here, so all of it is averaged over
the draws. The weighted combiner a_mk v_mk is then evaluated as a centralized one.

The "halves" are the first and the second half of the fading draws. Comparing their results measures
the sampling error; see the module `cfjax.processing.data.draws`.

Reference implementation in tests/reference: `rician.joint_lsfd`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex

from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import abs_squared, safe_divide, safe_sqrt
from cfjax.numerics.shapes import Parts
from cfjax.processing import any_combiner
from cfjax.processing.any_combiner import Combiner, within_clusters
from cfjax.processing.bounds import HardeningBound, sample_means
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink

# Entry [k, i] says whether device k's weights count device i as an interferer. None counts all.
InterfererMask = Bool[Array, "K K"] | None


def best_weights(
    network: Uplink, combiner: Combiner, interferers: InterfererMask
) -> Complex[Array, "3 M K"]:
    """Return the LSFD weights a_mk computed from all draws, and then from each half of them.

    Args:
        combiner: the APs' local combiner, which is designed for full power.
        interferers: device k's weights ignore each device i for which entry [k, i] is false.
    """
    vectors = within_clusters(network, combiner, jnp.ones_like(network.beta[0]))
    M, K = network.clusters.shape

    def draw_terms(draw: Draw) -> tuple[Array, Array, Array]:
        v = small_matrices.from_parts(vectors(draw))
        g = draw.g.reshape(M, -1, K) * safe_sqrt(network.rho_u)
        b = jnp.einsum("mak,mai->kmi", v.conj(), g)
        b = b if interferers is None else b * interferers[:, None]
        return jnp.einsum("kmk->km", b), b @ b.conj().mT, abs_squared(v).sum(1).T

    def device_weights(means: tuple[Array, Array, Array]) -> Array:
        mean_gain, correlation, norms = means
        scale = safe_divide(
            1, safe_sqrt(jnp.diagonal(correlation).real + norms)
        )  # 0 outside the cluster
        J = jnp.fill_diagonal(correlation * scale * scale[:, None], 1, inplace=False)
        a = scale * factorisations.solve(J, scale * mean_gain)
        # The weights' scale is arbitrary. This one keeps their squares in the range of float32.
        return safe_divide(a, jax.lax.stop_gradient((abs(a) * safe_sqrt(norms)).max()))

    means, _ = sample_means(network.draws, network.draws.with_channels().sums_by_half(draw_terms))
    by_device = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), means)
    return map_rows(device_weights, by_device).reshape(3, K, M).mT


def hardening(network: Uplink, combiner: Combiner, interferers: InterfererMask) -> HardeningBound:
    """Return the hardening bound of a local combiner with the weights of `best_weights`.

    Each half of the draws is evaluated with the weights fitted to that half. The halves then show
    how much the weights overfit the sample.
    """
    overall, first_half, second_half = best_weights(network, combiner, interferers)

    def weights_by_half(draw: Draw) -> Array:
        return jnp.where(draw.number < network.draws.halves[0], first_half, second_half)

    bound = any_combiner.hardening(network, apply_weights(combiner, lambda _: overall))
    halves = any_combiner.hardening(network, apply_weights(combiner, weights_by_half)).halves
    return bound._replace(halves=jax.lax.stop_gradient(halves))


def apply_weights(combiner: Combiner, weights: Callable[[Draw], Array]) -> Combiner:
    """Return the combiner a_mk v_mk, where `weights(draw)` gives a, [M, K]."""

    def design(network: Uplink, eta: Array) -> Callable[[Draw], Parts]:
        vectors = combiner(network, eta)

        def weighted_vectors(draw: Draw) -> Parts:
            a = weights(draw)[:, None, None]
            v = vectors(draw)
            return a.real * v + a.imag * small_matrices.times_j(v)

        return weighted_vectors

    return design
