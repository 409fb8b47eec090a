"""MMSE estimation of spatially correlated Rayleigh channels, h_mk ~ CN(0, R_mk), with any pilots.

AP m receives y = √(τρ_p) Σ_k ψ_k ⊗ h_mk + w, whose covariance is Q = L Lᴴ. The whitened signal
z = L⁻¹y is CN(0, I), and each estimate is a fixed linear function of it:

    ĥ_mk = F_mk z.

To draw estimates it is therefore enough to draw z. R may be singular, and is never inverted. Only Q
is, which is safe because Q ⪰ I.

Reference implementation in tests/reference: `user_centric.estimator`.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax.estimation.estimator import Estimator
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.elementwise import abs_squared, at_least, safe_sqrt, to_complex_dtype
from cfjax.numerics.fusion import materialise
from cfjax.numerics.random import normal_at, normal_rows
from cfjax.numerics.shapes import (
    Count,
    Covariance,
    Matrices,
    NumberPerDevice,
    Pilots,
    Samples,
)

# Whitened signals z. The axis of length 2 holds the real and imaginary parts.
WhitenedSignals = Float[Array, "vectors draws M 2 size"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CorrelatedAntennas(Estimator):
    """The MMSE estimator of one network under spatially correlated Rayleigh fading.

    The whitened signal z consists of `parts` independent parts of length `size`, and each device's
    filter uses one of them. Orthogonal pilots give one part per pilot, so `parts` is τ and `size`
    is N. Other pilots give a single part, of length min(τ, K)·N.
    """

    pilots: Pilots
    covariance_roots: small_matrices.PerLinkForm  # the matrix square roots of R
    error_matrices: Matrices  # the error covariances C
    filters: Complex[Array, "M K N size"]  # F
    square_filters: small_matrices.PerLinkForm | None  # F again, if `size` is N; else None
    whitening: Complex[Array, "M parts size size"]  # L⁻¹
    part_membership: Array  # [parts, K]: 1 if the device's pilot belongs to that part of z, else 0
    signature: Complex[Array, "symbols K"]  # the scaled pilot √(τρ_p) ψ_k within its part
    antennas: int = field(metadata={"static": True})

    @classmethod
    def design(
        cls,
        covariance: Matrices,
        pilots: Pilots,
        rho_p: NumberPerDevice,
        orthogonal: bool,
        precision: str,
    ) -> "CorrelatedAntennas":
        """Design the filters in the precision of `covariance`, then cast them to `precision`.

        In float64, the error covariance C = R − FFᴴ has a rounding error of about ε‖R‖, where ε is
        the machine epsilon. That is far below the noise.

        Args:
            covariance: the channel covariances R_mk, [M, K, N, N].
            rho_p: the pilot power over the noise power: one number, or one per device.
            orthogonal: whether the pilots are columns of the identity matrix.
            precision: the name of the real type of the estimates, such as "float32".
        """
        M, K, N, _ = covariance.shape
        tau = len(pilots)
        if orthogonal:
            part = pilots.real
            basis = jnp.ones((1, K), pilots.dtype)
        else:  # only the signal within the span of the pilots matters
            part = jnp.ones((1, K))
            basis = factorisations.qr(pilots)[1] if tau > K else pilots
        signature = safe_sqrt(tau * rho_p) * basis
        size = len(basis) * N

        weights = jnp.einsum("pk,sk,tk->pstk", part, signature, signature.conj())
        Q = jnp.einsum("pstk,mkab->mpsatb", weights, covariance).reshape(M, len(part), size, size)
        whitening = small_matrices.inverse_root(Q + jnp.eye(size))
        whitening_by_symbol = whitening.reshape(M, len(part), size, len(basis), N)
        channel_to_z = jnp.einsum("mpzsa,psk->mkza", whitening_by_symbol, part[:, None] * signature)
        filters = covariance @ channel_to_z.conj().mT
        error = covariance - filters @ filters.conj().mT

        def cast(array: Array) -> Array:
            return array.astype(to_complex_dtype(precision))

        roots = small_matrices.square_root(covariance)  # computed only if true channels are drawn
        return cls(
            pilots=cast(pilots),
            covariance_roots=small_matrices.per_link_form(cast(roots)),
            error_matrices=cast(error),
            filters=cast(filters),
            square_filters=small_matrices.per_link_form(cast(filters)) if size == N else None,
            whitening=cast(whitening),
            part_membership=part.astype(precision),
            signature=cast(signature),
            antennas=N,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one draw's estimates, (M·N, K)."""
        M, K, N, _ = self.filters.shape
        return M * N, K

    @property
    def quick_to_draw(self) -> bool:
        """Whether draws are as cheap one at a time as in bulk, which holds for N×N filters."""
        return self.square_filters is not None

    def statistics(self) -> Statistics:
        """Return the diagonals of B and C, with one row per antenna."""
        error = at_least(jnp.diagonal(self.error_matrices, axis1=2, axis2=3).real, 0)
        return Statistics(
            *(
                variance.mT.reshape(self.shape)
                for variance in (abs_squared(self.filters).sum(3), error)
            )
        )

    def estimate_covariance(self) -> Matrices:
        """Return the covariance of the estimates, B = E[ĥĥᴴ] = FFᴴ."""
        return self.filters @ self.filters.conj().mT

    def error_covariance(self) -> Matrices:
        """Return the covariance of the estimation errors, C = R − B."""
        return self.error_matrices

    def covariance(self) -> Covariance:
        """Return the covariance between devices' estimates, E[ĥ_mjᴴ ĥ_mk], as [m, k, j]."""
        flat_filters = self.filters.reshape(*self.filters.shape[:2], -1)
        return (
            flat_filters @ flat_filters.conj().mT * (self.part_membership.T @ self.part_membership)
        )

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> DrawnEstimates:
        """Return the estimates of `count` draws from number `first` on, [count, M·N, K]."""
        z = self._draw_white(key, count, first, len(self.part_membership), self.filters.shape[3])
        return DrawnEstimates(self.statistics(), self._apply_filters(z), None)

    def draw_at_ap(
        self, m: Array, key: PRNGKeyArray, count: int, first: Count
    ) -> Float[Array, "K 2 N draws"] | None:
        """Return AP m's estimates from `draw`, with the draws last; None unless filters are N×N."""
        if self.square_filters is None:
            return None
        M, K, N, _ = self.filters.shape
        vector_indices = (first + jnp.arange(count)).astype(jnp.uint32) * M + m.astype(jnp.uint32)
        stream_positions = materialise(
            (2 * N * vector_indices + jnp.arange(2 * N, dtype=jnp.uint32)[:, None]).ravel()
        )
        z = (
            normal_at(key, jnp.arange(len(self.part_membership)), stream_positions).astype(
                self.part_membership.dtype
            )
            * 0.5**0.5
        )
        z_per_device = small_matrices.rows_at(
            materialise(z), self.part_membership.argmax(0)
        ).reshape(K, 2, N, count)
        filters = materialise(jnp.moveaxis(self.square_filters[:, m], 3, 1))
        return small_matrices.multiply_per_link(filters[..., None], materialise(z_per_device))

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return errors h − ĥ from a separate pilot simulation, independent of any estimate."""
        M, K, N, size = self.filters.shape
        part_count = len(self.part_membership)
        symbol_count = len(self.signature)
        normal = jnp.moveaxis(
            self._draw_white(key, count, first, K + part_count * symbol_count, N), 0, -1
        )
        h = small_matrices.from_parts(
            small_matrices.multiply_per_link(self.covariance_roots, normal[..., :K])
        )
        y = jnp.einsum("dmak,psk->dmsap", h, self.part_membership[:, None] * self.signature)
        noise = small_matrices.from_parts(normal[..., K:]).reshape(
            count, M, N, symbol_count, part_count
        )
        y = (y + noise.swapaxes(2, 3)).reshape(count, M, size, part_count)
        z = small_matrices.to_parts(jnp.einsum("mpzy,dmyp->dmzp", self.whitening, y))
        return h.reshape(count, *self.shape) - self._apply_filters(jnp.moveaxis(z, -1, 0))

    def _draw_white(
        self, key: PRNGKeyArray, count: int, first: Count, vector_count: int, size: int
    ) -> WhitenedSignals:
        """Return `vector_count` CN(0, I) vectors of length `size` for each draw and AP.

        They are generated flat and then reshaped, because the random number generator is faster on
        a long last axis.
        """
        M = len(self.filters)
        flat = normal_rows(key, jnp.arange(vector_count), (count, M * 2 * size), first)
        return materialise(flat.astype(self.part_membership.dtype) * 0.5**0.5).reshape(
            vector_count, count, M, 2, size
        )

    def _apply_filters(self, z: WhitenedSignals) -> Samples:
        """Return the estimates ĥ_mk = F_mk z, [draws, M·N, K]."""
        if self.square_filters is None:
            z_complex = jax.lax.complex(z[0, :, :, 0], z[0, :, :, 1])
            estimates = jnp.einsum("mkaz,dmz->dmak", self.filters, z_complex)
        else:
            z_per_device = materialise(
                small_matrices.rows_at(z.reshape(len(z), -1), self.part_membership.argmax(0))
            )
            z_per_device = small_matrices.transposed(z_per_device).reshape(*z.shape[1:], -1)
            estimates = small_matrices.from_parts(
                materialise(small_matrices.multiply_per_link(self.square_filters, z_per_device))
            )
        return estimates.reshape(-1, *self.shape)
