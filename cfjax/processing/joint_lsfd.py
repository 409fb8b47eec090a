"""Large-scale fading decoding when the APs may fade together.

With b_ki the vector of the APs' outputs √ρ_i v_mkᴴ g_mi, the best weights are

    a_k ∝ J_k⁻¹ E[b_kk],    J_k = Σ_i E[b_ki b_kiᴴ] + diag(E‖v_mk‖²),

where all of J is sampled. The weighted combiner is then judged as a centralized one.

Plainly, in tests/reference: `rician.joint_lsfd`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex

from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import divide, root, squared
from cfjax.numerics.shapes import Parts
from cfjax.processing import any_combiner
from cfjax.processing.any_combiner import Combiner, within_clusters
from cfjax.processing.bounds import Hardening, sample_means
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink

Counted = Bool[Array, "K K"] | None


def best_weights(network: Uplink, local: Combiner, counted: Counted) -> Complex[Array, "3 M K"]:
    """Return a, from all draws and from each half. Device k's ignores i unless `counted[k, i]`."""
    vectors = within_clusters(network, local, jnp.ones_like(network.beta[0]))
    M, K = network.clusters.shape

    def terms(draw: Draw) -> tuple[Array, Array, Array]:
        v = small_matrices.joined(vectors(draw))
        g = draw.g.reshape(M, -1, K) * root(network.rho_u)
        b = jnp.einsum("mak,mai->kmi", v.conj(), g)
        b = b if counted is None else b * counted[:, None]
        return jnp.einsum("kmk->km", b), b @ b.conj().mT, squared(v).sum(1).T

    def solve(means: tuple[Array, Array, Array]) -> Array:
        own, powers, norms = means
        scale = divide(1, root(jnp.diagonal(powers).real + norms))  # 0 outside the cluster
        J = jnp.fill_diagonal(powers * scale * scale[:, None], 1, inplace=False)
        a = scale * factorisations.solve(J, scale * own)
        # The scale of the weights is free; this one keeps their squares within float32.
        return divide(a, jax.lax.stop_gradient((abs(a) * root(norms)).max()))

    means, _ = sample_means(network.draws, network.draws.with_channels().sums_of_halves(terms))
    by_device = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), means)
    return map_rows(solve, by_device).reshape(3, K, M).mT


def hardening(network: Uplink, local: Combiner, counted: Counted) -> Hardening:
    """Return the bound. Each half is judged with its own weights, which shows what they overfit."""
    whole, first, second = best_weights(network, local, counted)

    def by_half(draw: Draw) -> Array:
        return jnp.where(draw.number < network.draws.halves[0], first, second)

    bound = any_combiner.hardening(network, weighted(local, lambda _: whole))
    halves = any_combiner.hardening(network, weighted(local, by_half)).halves
    return bound._replace(halves=jax.lax.stop_gradient(halves))


def weighted(local: Combiner, weights: Callable[[Draw], Array]) -> Combiner:
    """Return the combiner a_mk v_mk, for `weights` that give a, [M, K]."""

    def design(network: Uplink, eta: Array) -> Callable[[Draw], Parts]:
        vectors = local(network, eta)

        def of(draw: Draw) -> Parts:
            a = weights(draw)[:, None, None]
            v = vectors(draw)
            return a.real * v + a.imag * small_matrices.times_j(v)

        return of

    return design
