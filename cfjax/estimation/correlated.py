"""MMSE estimation of spatially correlated channels, h_mk ~ CN(0, R_mk), with any pilots.

AP m receives y = √(τρ_p) Σ_k ψ_k ⊗ h_mk + w, whose covariance is Q = L Lᴴ. The whitened z = L⁻¹y is
CN(0, I), and each estimate is a fixed matrix times it: ĥ_mk = F_mk z. So a draw needs only z.
R may be singular, and is never inverted; Q is at least I.

Plainly, in tests/reference: `user_centric.estimator`.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax.estimation.estimator import Estimator
from cfjax.estimation.statistics import Drawn, Statistics
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.elementwise import at_least, complex_of, squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.random import normal_at, normal_rows
from cfjax.numerics.shapes import Count, Covariance, Matrices, Number, Pilots, Samples

White = Float[Array, "vectors draws M 2 size"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CorrelatedAntennas(Estimator):
    """The estimator of one network.

    Orthogonal pilots split z into one part a pilot, and a device's filter sees its own part
    alone: `parts` is τ and `size` N. With other pilots there is one part, of size min(τ, K)·N.
    """

    pilots: Pilots
    roots: small_matrices.DeviceForm  # of R
    error_matrices: Matrices  # C
    filters: Complex[Array, "M K N size"]
    square_filters: small_matrices.DeviceForm | None  # the same, if `size` is N
    whitening: Complex[Array, "M parts size size"]  # L⁻¹
    part: Array  # [parts, K]: 1 where the device is in that part
    signature: Complex[Array, "symbols K"]  # √(τρ_p) ψ_k within its part
    antennas: int = field(metadata={"static": True})

    @classmethod
    def design(
        cls, covariance: Matrices, pilots: Pilots, rho_p: Number, orthogonal: bool, precision: str
    ) -> "CorrelatedAntennas":
        """Design the filters in the precision of `covariance`, then cast them to `precision`.

        In float64, C = R − FFᴴ is off by about ε‖R‖, which is far below the noise.
        """
        M, K, N, _ = covariance.shape
        tau = len(pilots)
        if orthogonal:
            part = pilots.real
            basis = jnp.ones((1, K), pilots.dtype)
        else:  # only the span of the pilots matters
            part = jnp.ones((1, K))
            basis = factorisations.qr(pilots)[1] if tau > K else pilots
        signature = jnp.sqrt(tau * rho_p) * basis
        size = len(basis) * N

        weights = jnp.einsum("pk,sk,tk->pstk", part, signature, signature.conj())
        Q = jnp.einsum("pstk,mkab->mpsatb", weights, covariance).reshape(M, len(part), size, size)
        whitening = small_matrices.inverse_root(Q + jnp.eye(size))
        by_symbol = whitening.reshape(M, len(part), size, len(basis), N)
        seen = jnp.einsum("mpzsa,psk->mkza", by_symbol, part[:, None] * signature)
        filters = covariance @ seen.conj().mT
        error = covariance - filters @ filters.conj().mT

        def cast(array: Array) -> Array:
            return array.astype(complex_of(precision))

        roots = small_matrices.square_root(covariance)  # dropped unless true channels are drawn
        return cls(
            pilots=cast(pilots),
            roots=small_matrices.device_form(cast(roots)),
            error_matrices=cast(error),
            filters=cast(filters),
            square_filters=small_matrices.device_form(cast(filters)) if size == N else None,
            whitening=cast(whitening),
            part=part.astype(precision),
            signature=cast(signature),
            antennas=N,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Of one draw: M·N, K."""
        M, K, N, _ = self.filters.shape
        return M * N, K

    @property
    def quick_to_draw(self) -> bool:
        """Whether one draw at a time costs no more than many together."""
        return self.square_filters is not None

    def statistics(self) -> Statistics:
        """Return the diagonals of B and C, a row an antenna."""
        error = at_least(jnp.diagonal(self.error_matrices, axis1=2, axis2=3).real, 0)
        return Statistics(
            *(x.mT.reshape(self.shape) for x in (squared(self.filters).sum(3), error))
        )

    def estimate_covariance(self) -> Matrices:
        """Return B = E[ĥĥᴴ]."""
        return self.filters @ self.filters.conj().mT

    def error_covariance(self) -> Matrices:
        """Return C = R − B."""
        return self.error_matrices

    def covariance(self) -> Covariance:
        """Return E[ĥ_mjᴴ ĥ_mk], [M, K, K]."""
        flat = self.filters.reshape(*self.filters.shape[:2], -1)
        return flat @ flat.conj().mT * (self.part.T @ self.part)

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Drawn:
        """Return draws `first` to `first + count`, each [M·N, K]."""
        z = self._normal(key, count, first, len(self.part), self.filters.shape[3])
        return Drawn(self.statistics(), self._estimate(z), None)

    def draw_at_ap(
        self, m: Array, key: PRNGKeyArray, count: int, first: Count
    ) -> Float[Array, "K 2 N draws"] | None:
        """Return AP m's part of `draw`, with the draws last. It needs square filters."""
        if self.square_filters is None:
            return None
        M, K, N, _ = self.filters.shape
        starts = (first + jnp.arange(count)).astype(jnp.uint32) * M + m.astype(jnp.uint32)
        places = stored((2 * N * starts + jnp.arange(2 * N, dtype=jnp.uint32)[:, None]).ravel())
        z = normal_at(key, jnp.arange(len(self.part)), places).astype(self.part.dtype) * 0.5**0.5
        own = small_matrices.rows_at(stored(z), self.part.argmax(0)).reshape(K, 2, N, count)
        filters = stored(jnp.moveaxis(self.square_filters[:, m], 3, 1))
        return small_matrices.by_device(filters[..., None], stored(own))

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return h − ĥ of other, simulated pilots. It is independent of any estimate."""
        M, K, N, size = self.filters.shape
        parts = len(self.part)
        symbols = len(self.signature)
        normal = jnp.moveaxis(self._normal(key, count, first, K + parts * symbols, N), 0, -1)
        h = small_matrices.joined(small_matrices.by_device(self.roots, normal[..., :K]))
        y = jnp.einsum("dmak,psk->dmsap", h, self.part[:, None] * self.signature)
        noise = small_matrices.joined(normal[..., K:]).reshape(count, M, N, symbols, parts)
        y = (y + noise.swapaxes(2, 3)).reshape(count, M, size, parts)
        z = small_matrices.split(jnp.einsum("mpzy,dmyp->dmzp", self.whitening, y))
        return h.reshape(count, *self.shape) - self._estimate(jnp.moveaxis(z, -1, 0))

    def _normal(
        self, key: PRNGKeyArray, count: int, first: Count, vectors: int, size: int
    ) -> White:
        """Return CN(0, I) vectors for each draw and AP. The cipher wants a long last axis."""
        M = len(self.filters)
        flat = normal_rows(key, jnp.arange(vectors), (count, M * 2 * size), first)
        return stored(flat.astype(self.part.dtype) * 0.5**0.5).reshape(vectors, count, M, 2, size)

    def _estimate(self, z: White) -> Samples:
        if self.square_filters is None:
            white = jax.lax.complex(z[0, :, :, 0], z[0, :, :, 1])
            estimates = jnp.einsum("mkaz,dmz->dmak", self.filters, white)
        else:
            own = stored(small_matrices.rows_at(z.reshape(len(z), -1), self.part.argmax(0)))
            own = small_matrices.transposed(own).reshape(*z.shape[1:], -1)
            estimates = small_matrices.joined(
                stored(small_matrices.by_device(self.square_filters, own))
            )
        return estimates.reshape(-1, *self.shape)
