"""One device's packet error in a draw whose law is tilted towards that device's deep fades.

A packet is lost only in rare fades, which plain Monte Carlo draws almost never contain. So the
other devices keep their part of a draw, while device k's estimate x is drawn again from the law

    p_t(x) ∝ p(x) exp(−tQ),    Q = xᴴ W⁻¹ x,

where W is the covariance of the noise and the interference. With orthogonal pilots Q is the MMSE
SINR, so a tilt t > 0 favours low SINRs. The estimation errors are tilted towards a failure too.
Each sample carries the likelihood ratio that undoes the tilts. The module `importance_sampling`
chooses t and averages the samples, and docs/reliability.md derives the method.

The noise has power 1, and every channel includes the factor √(ρ_u η) of its device.

Reference implementation in tests/reference: `reliability.plain_errors`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.network.fading.rician import unit_phasors
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.elementwise import abs_squared, safe_divide, safe_sqrt
from cfjax.numerics.random import complex_normal, uniform_rows
from cfjax.numerics.shapes import Clusters, Integer, Matrices, Number, PerDevice, Scalar, Steering
from cfjax.processing.access import packet_error

# The tilted samples of a device in each draw. They share the factorisations, which cost the most.
SAMPLES_PER_DRAW = 4
_PHASE_CANDIDATES = 16
_BISECTIONS = 10
# Added to the diagonal of the errors' covariance, relative to its mean, since it may be singular.
_JITTER = 1e-6

Square = Complex[Array, "antennas antennas"]
Vector = Complex[Array, "antennas"]


class Packet(NamedTuple):
    """The size of the packet that each device sends."""

    symbols: Number
    bits: Number

    @property
    def threshold(self) -> Scalar:
        """The SINR S₀ = 2^(bits/symbols) − 1 at which the capacity equals the packet's rate."""
        return jnp.expm1(math.log(2) * self.bits / self.symbols)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianEstimates:
    """The joint law of all MMSE estimates and errors: ĥ_mk = e^(jψ) h̄_mk + F_mk z_m.

    z_m ~ CN(0, I) is AP m's whitened pilot signal. As in `CorrelatedAntennas`, it has one part per
    orthogonal pilot, or a single part for any other pilots.
    """

    filters: Complex[Array, "M K N size"]  # F
    # Orthonormal columns that span the part of z_m on which ĥ_mk depends.
    bases: Complex[Array, "M K size N"]
    error_covariance: Matrices
    line_of_sight: Steering | None  # h̄
    part_membership: Float[Array, "parts K"]  # 1 where the device's pilot is in that part of z
    clusters: Clusters
    random_phases: bool = field(metadata={"static": True})  # ψ is uniform; otherwise it is 0
    distinct_pilots: bool = field(metadata={"static": True})  # orthogonal, and none is shared

    @classmethod
    def from_estimator(
        cls,
        estimator: CorrelatedAntennas,
        line_of_sight: Steering | None,
        power: PerDevice,
        clusters: Clusters,
        *,
        random_phases: bool,
        distinct_pilots: bool,
    ) -> "GaussianEstimates":
        """Return the law for the estimator of the scattered channels, at the data SNRs `power`."""
        amplitude = safe_sqrt(power)[:, None]
        return cls(
            estimator.filters * amplitude[:, None],
            _signal_bases(estimator),
            estimator.error_covariance() * power[:, None, None],
            None if line_of_sight is None else line_of_sight * amplitude,
            estimator.part_membership,
            clusters,
            random_phases,
            distinct_pilots,
        )

    @property
    def is_silent(self) -> Bool[Array, "K"]:
        """Whether a device's estimate is always 0 in its cluster, so that its packets are lost."""
        is_received = (self.filters != 0).any((2, 3))
        if self.line_of_sight is not None:
            is_received |= (self.line_of_sight != 0).any(2)
        return ~(is_received & self.clusters).any(0)


def _signal_bases(estimator: CorrelatedAntennas) -> Complex[Array, "M K size N"]:
    """Return an orthonormal basis of the N directions of z_m into which each channel enters."""
    M, K, N, size = estimator.filters.shape
    if size == N:
        return jnp.broadcast_to(jnp.eye(N, dtype=estimator.filters.dtype), (M, K, N, N))
    # A device that sends no pilot has no estimate, so any directions will do for it.
    signature = jnp.where(estimator.signature.any(0), estimator.signature, 1)
    directions = jnp.einsum("mzsa,sk->mkza", estimator.whitening.reshape(M, size, -1, N), signature)
    return directions @ small_matrices.inverse_root(directions.conj().mT @ directions).conj().mT


class PlainDraw(NamedTuple):
    """One draw of all devices from the true law."""

    estimates: Complex[Array, "M N K"]
    white: Complex[Array, "M K size"]  # the part of z_m that belongs to each device's pilot


def draw_plain(model: GaussianEstimates, key: PRNGKeyArray) -> PlainDraw:
    """Draw the estimates of all devices, without any tilt."""
    M, K, _, size = model.filters.shape
    signal_key, phase_key = jax.random.split(key)
    z = complex_normal(signal_key, (M, len(model.part_membership), size), float)
    white = z[:, model.part_membership.argmax(0)]
    estimates = (model.filters * white[:, :, None]).sum(3)
    if model.line_of_sight is not None:
        turns = uniform_rows(phase_key, jnp.arange(M), (K, 1)).astype(float)
        estimates += model.line_of_sight * (unit_phasors(turns) if model.random_phases else 1)
    return PlainDraw(estimates.mT, white)


class RandomNumbers(NamedTuple):
    """What one tilted sample consumes. All are CN(0, 1), except for the two uniform arrays."""

    estimate: Complex[Array, "M N"]
    interference: Complex[Array, "M N"]
    errors: Complex[Array, "K"]
    phase_offsets: Float[Array, "M"]
    phase_choices: Float[Array, "M"]


def draw_random_numbers(model: GaussianEstimates, key: PRNGKeyArray) -> RandomNumbers:
    """Return the random numbers of one draw, with the leading axes [device, sample]."""
    M, K, N, _ = model.filters.shape
    normal_key, uniform_key = jax.random.split(key)
    normal = complex_normal(normal_key, (K, SAMPLES_PER_DRAW, 2 * M * N + K), float)
    vectors = normal[..., K:].reshape(K, SAMPLES_PER_DRAW, 2, M, N)
    uniform = uniform_rows(uniform_key, jnp.arange(K), (SAMPLES_PER_DRAW, 2, M)).astype(float)
    return RandomNumbers(
        vectors[:, :, 0], vectors[:, :, 1], normal[..., :K], uniform[:, :, 0], uniform[:, :, 1]
    )


class TiltedSample(NamedTuple):
    """One sample of one device. Its likelihood ratio is exp(`log_normaliser` + t `quadratic`)."""

    quadratic: Scalar  # Q
    # ln Φ. The mean of Φ is E[exp(−tQ)] under the true law.
    log_normaliser: Scalar
    # The RCUs bound, times the likelihood ratio of the errors' tilt; and the normal approximation.
    errors: Float[Array, "2"]


def sample_device(
    model: GaussianEstimates,
    packet: Packet,
    draw: PlainDraw,
    k: Integer,
    tilt: Scalar,
    numbers: RandomNumbers,
) -> TiltedSample:
    """Return `SAMPLES_PER_DRAW` samples of device k's packet error under MMSE combining, stacked.

    Args:
        draw: gives the other devices' estimates.
        tilt: t, which must not be negative.
        numbers: the random numbers of this device, with a leading axis of samples.
    """
    M, K, N, _ = model.filters.shape
    in_cluster = model.clusters[:, k, None, None]
    basis = model.bases[:, k]
    # Device k's estimate is μ + Gζ, where ζ = basisᴴ z ~ CN(0, I). Through pilot contamination, ζ
    # also moves the other devices' estimates. What is left of those is independent of ζ.
    G = model.filters[:, k] @ basis * in_cluster
    others = draw.estimates * in_cluster * (jnp.arange(K) != k)
    if not model.distinct_pilots:
        is_coupled = (model.part_membership[:, k] @ model.part_membership) * (jnp.arange(K) != k)
        coupling = jnp.einsum("mjaz,mzb,j->majb", model.filters, basis, is_coupled)
        coupling *= in_cluster[..., None]
        zeta = (basis.conj() * draw.white[:, k, :, None]).sum(1)
        others -= (coupling * zeta[:, None, None]).sum(3)

    noise = _block_diagonal(jnp.eye(N) + model.error_covariance.sum(1) * in_cluster)
    W = noise + _outer_sum(others.reshape(M * N, K))
    W_root = factorisations.cholesky(W)
    V_root = factorisations.cholesky(W + tilt * _block_diagonal(G @ G.conj().mT))
    log_determinant_ratio = 2 * jnp.log(jnp.diagonal(W_root).real / jnp.diagonal(V_root).real).sum()
    line_of_sight = _tilted_line_of_sight(model, k, tilt, V_root)

    def sample(numbers: RandomNumbers) -> TiltedSample:
        mean, log_phase_weight = line_of_sight(numbers)

        def estimate(zeta: Complex[Array, "M N"]) -> Vector:
            return (mean + (G * zeta[:, None]).sum(2)).ravel()

        # This correction turns a sample of the true law into one of the tilted law.
        interference = W_root @ numbers.interference.ravel()
        pull = tilt * estimate(numbers.estimate) + jnp.sqrt(tilt) * interference
        pull = cho_solve((V_root, True), pull).reshape(M, N, 1)
        zeta = numbers.estimate - (G.conj() * pull).sum(1)
        x = estimate(zeta)
        quadratic = abs_squared(solve_triangular(W_root, x, lower=True)).sum()

        interferers, root = others.reshape(M * N, K), W_root
        if not model.distinct_pilots:
            interferers += (coupling * zeta[:, None, None]).sum(3).reshape(M * N, K)
            root = factorisations.cholesky(noise + _outer_sum(interferers))
        combiner = cho_solve((root, True), x)
        sinr = jnp.vdot(x, combiner).real
        u = safe_divide(combiner, sinr)  # scaled so that uᴴx = 1
        errors = [
            _tilted_rcus(model, packet, k, u, u.conj() @ interferers, numbers.errors),
            packet_error.normal_approximation(sinr, *packet),
        ]
        return TiltedSample(quadratic, log_determinant_ratio + log_phase_weight, jnp.stack(errors))

    return jax.vmap(sample)(numbers)


def _tilted_line_of_sight(
    model: GaussianEstimates, k: Integer, tilt: Scalar, V_root: Square
) -> Callable[[RandomNumbers], tuple[Complex[Array, "M N"], Scalar]]:
    """Return a function that draws device k's line of sight μ, and its term of ln Φ.

    With one unit phasor c_m per AP, the tilted law of the phases is proportional to exp(−cᴴAc),
    where A = t Uᴴ V⁻¹ U and column m of U is AP m's line of sight.
    """
    M, _, N, _ = model.filters.shape
    if model.line_of_sight is None:
        return lambda _: (jnp.zeros((M, N), complex), jnp.zeros(()))
    h_bar = model.line_of_sight[:, k] * model.clusters[:, k, None]
    # The strongest links choose their phases first, since the weaker ones can then adapt to them.
    order = jnp.argsort(-abs_squared(h_bar).sum(1))
    U = (jnp.eye(M)[:, None, order] * h_bar[:, :, None]).reshape(M * N, M)
    whitened = solve_triangular(V_root, U, lower=True)
    A = tilt * whitened.conj().T @ whitened
    # I + A = RᴴR with R lower triangular, so that row m of Rc involves only c_1 to c_m.
    reversed_root = factorisations.cholesky(jax.lax.stop_gradient(jnp.eye(M) + A)[::-1, ::-1])
    R = reversed_root[::-1, ::-1].conj().T

    def draw(numbers: RandomNumbers) -> tuple[Complex[Array, "M N"], Scalar]:
        c, log_density = jnp.ones(M, complex), jnp.zeros(())
        if model.random_phases:
            c, log_density = _choose_phases(R, numbers)
        return (U @ c).reshape(M, N), -jnp.vdot(c, A @ c).real - log_density

    return draw


def _choose_phases(
    R: Complex[Array, "M M"], numbers: RandomNumbers
) -> tuple[Complex[Array, "M"], Scalar]:
    """Draw unit phasors c one by one, each with a probability proportional to exp(−|(Rc)_m|²).

    Each is one of `_PHASE_CANDIDATES` equally spaced phases with a uniform offset. Return c, and
    the logarithm of its density relative to that of uniform phases.
    """
    steps = jnp.arange(_PHASE_CANDIDATES)
    candidates = unit_phasors((numbers.phase_offsets[:, None] + steps) / _PHASE_CANDIDATES)

    def choose(partial_sums: Array, inputs: tuple) -> tuple[Array, tuple[Array, Array]]:
        m, column, phasors, uniform = inputs
        log_p = jax.nn.log_softmax(-abs_squared(partial_sums[m] + column[m] * phasors))
        index = (jnp.cumsum(jnp.exp(log_p))[:-1] < uniform).sum()
        return partial_sums + column * phasors[index], (phasors[index], log_p[index])

    inputs = jnp.arange(len(R)), R.T, candidates, numbers.phase_choices
    c, log_p = jax.lax.scan(choose, jnp.zeros(len(R), complex), inputs)[1]
    return c, (log_p + math.log(_PHASE_CANDIDATES)).sum()


def _tilted_rcus(
    model: GaussianEstimates,
    packet: Packet,
    k: Integer,
    u: Vector,
    leakage: Complex[Array, "K"],
    normal: Complex[Array, "K"],
) -> Scalar:
    """Return the RCUs bound for a tilted draw of the estimation errors, times its likelihood ratio.

    Args:
        u: device k's combiner, scaled so that its estimated gain is 1.
        leakage: uᴴĥ_j of every other device j, and 0 for k itself.
        normal: CN(0, 1) numbers, from which the errors uᴴe_j are made.
    """
    L = _error_root(model, k, u)
    a = jnp.roll(leakage, -k)
    noise = abs_squared(u).sum()
    xi, log_ratio = _tilt_errors(*jax.lax.stop_gradient((packet, L, a, noise)), normal)
    z = L * xi if model.distinct_pilots else L @ xi
    interference = abs_squared(a + z)[1:].sum()
    return jnp.exp(log_ratio) * packet_error.rcus(1 + z[0], 1, interference + noise, *packet)


def _error_root(model: GaussianEstimates, k: Integer, u: Vector) -> Array:
    """Return the Cholesky factor of the covariance of the errors uᴴe_j, with device k first.

    With distinct pilots the errors are independent, and only the factor's diagonal is returned.
    """
    M, K, N, _ = model.filters.shape
    u = u.reshape(M, N)
    outer = u.conj()[:, :, None] * u[:, None]
    variances = jnp.einsum("mab,mjab->j", outer, model.error_covariance).real
    variances += _JITTER * variances.mean() + jnp.finfo(float).tiny ** 0.5
    if model.distinct_pilots:
        return jnp.sqrt(jnp.roll(variances, -k))
    # Two devices' channels are independent, so their errors have minus their estimates' covariance.
    combined = jnp.einsum("ma,mjaz->jmz", u.conj(), model.filters).reshape(K, -1)
    covariance = -_outer_sum(combined) * (model.part_membership.T @ model.part_membership)
    covariance = jnp.where(jnp.eye(K, dtype=bool), variances, covariance)
    return factorisations.cholesky(jnp.roll(jnp.roll(covariance, -k, 0), -k, 1))


def _tilt_errors(
    packet: Packet, L: Array, a: Complex[Array, "K"], noise: Scalar, normal: Complex[Array, "K"]
) -> tuple[Complex[Array, "K"], Scalar]:
    """Return whitened errors ξ, tilted towards a lost packet, and their log-likelihood ratio.

    With z = Lξ, a packet is lost about where S₀(‖a + z‖² + noise) − 2 Re z_k − 1 > 0. The tilt is
    exp(θ times that margin), without its cross terms. θ is the saddle point at which the tilted
    margin, together with the decoder's own randomness, has the mean 0.
    """
    S0 = packet.threshold
    direction = (S0 * a).at[0].set(-1)
    d = S0 * (abs_squared(L) if L.ndim == 1 else abs_squared(L).sum(0))
    f = L * direction if L.ndim == 1 else L.conj().T @ direction
    margin = S0 * (abs_squared(a).sum() + noise) - 1
    decoder_variance = 2 * (1 + S0) / (packet.symbols * S0)

    def bisect(_: int, bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        theta = (bracket[0] + bracket[1]) / 2
        q = 1 / (1 - theta * d)
        mean = margin + theta * decoder_variance + q @ (d + theta * abs_squared(f) * (1 + q))
        return jnp.where(mean < 0, theta, bracket[0]), jnp.where(mean < 0, bracket[1], theta)

    largest = jnp.minimum(1 / d.max(), jnp.maximum(-margin, 0) / decoder_variance)
    theta = jax.lax.fori_loop(0, _BISECTIONS, bisect, (jnp.zeros_like(largest), largest))[0]
    q = 1 / (1 - theta * d)
    xi = theta * f * q + jnp.sqrt(q) * normal
    return xi, (jnp.log(q) + abs_squared(normal) - abs_squared(xi)).sum()


def _outer_sum(columns: Complex[Array, "rows columns"]) -> Complex[Array, "rows rows"]:
    return columns @ columns.conj().T


def _block_diagonal(blocks: Complex[Array, "M N N"]) -> Square:
    M, N, _ = blocks.shape
    return (blocks[:, :, None] * jnp.eye(M)[:, None, :, None]).reshape(M * N, M * N)
