"""Processing between local and centralized: groups of APs, with LSFD or as a team.

Each group's processor knows the channel estimates of its own APs, and only the statistics of the
others. The centre adds the groups' outputs. The module `group_sums` defines group j's combiner for
device k by a target c_jk, and its mean response Π_jk. There are two ways to choose the targets:

- Large-scale fading decoding (LSFD) takes c_jk = a_jk e_k: each group's own MMSE combiner, with the
  best weight a_jk.
- Team MMSE takes the best c_jk of all. With Γ_jk = (I − Π_jk)⁻¹ − I, that is

      c_jk = (I + Γ_jk) r_k,    r_k = (I + Σ_j Γ_jk)⁻¹ e_k,

  and the hardening SINR is 1/r_kk − 1. No linear combiners with the same knowledge do better.

Team MMSE is due to Miretti, Björnson and Gesbert (2022). docs/groups.md has the model.

The moments are plain sample means and variances, without Bessel's correction. The team is then
exactly optimal for its own draws, on which the certificate of `joint_max_min` relies. All of the
design is in float64, whatever the run's precision.

Reference implementation in tests/reference: `teams`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from cfjax.errors import InputError
from cfjax.network.fading.facts import ANY_FADING, Fact
from cfjax.network.groups import Grouping
from cfjax.numerics import hermitian
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import abs_squared, at_least, safe_divide, safe_sqrt
from cfjax.numerics.shapes import Links, PerAp
from cfjax.processing import group_sums
from cfjax.processing.any_combiner import norms_and_error_powers
from cfjax.processing.bounds import (
    DesignPoint,
    Fronthaul,
    HardeningBound,
    Processing,
    bound_with_halves,
    sample_means,
    with_moment_draws,
)
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.traits import rule
from cfjax.processing.group_sums import OutputSums, Responses
from cfjax.processing.sinr import lsfd

__all__ = ["group_mmse", "group_team_mmse", "local_team_mmse"]

GROUP_NEEDS = ANY_FADING | {Fact.INDEPENDENT_APS}
TEAM_NEEDS = GROUP_NEEDS | {Fact.INDEPENDENT_ERROR}


@rule(needs=GROUP_NEEDS)
def group_mmse() -> Processing:
    """Return MMSE combining within each group of APs, with optimal LSFD across the groups."""
    return _processing(_run_groups, Fronthaul.GROUPS, is_team=False)


@rule(needs=TEAM_NEEDS)
def group_team_mmse() -> Processing:
    """Return team MMSE combining, in which each group of APs is one member of the team."""
    return _processing(_run_groups, Fronthaul.GROUPS, is_team=True)


@rule(needs=TEAM_NEEDS)
def local_team_mmse() -> Processing:
    """Return team MMSE combining, in which each AP is one member of the team."""
    return _processing(
        lambda network: Grouping.local(len(network.clusters)), Fronthaul.STREAMS, is_team=True
    )


def centralized_design(network: Uplink, point: DesignPoint) -> HardeningBound:
    """Return `Processing.best_design` of centralized MMSE, which is a single group."""
    return _hardening(lambda _: Grouping.centralized(len(network.clusters)), False, network, point)


def _run_groups(network: Uplink) -> Grouping:
    assert network.grouping
    is_local = network.grouping.max_size == 1
    return Grouping.local(len(network.clusters)) if is_local else network.grouping


def _processing(
    grouping_of: Callable[[Uplink], Grouping], fronthaul: Fronthaul, is_team: bool
) -> Processing:
    hardening = functools.partial(_hardening, grouping_of, is_team)
    return Processing(
        None,
        hardening,
        coefficients_need=ANY_FADING,
        fronthaul=fronthaul,
        best_design=hardening if is_team else None,
        is_fitted=True,
    )


class _Outputs(NamedTuple):
    """The moments of the groups' outputs, with a leading axis: all draws, then each half."""

    moments: lsfd.Moments  # with the groups in place of the APs
    norms: Array  # E‖v_mk‖², [3, M, K]


def _hardening(
    grouping_of: Callable[[Uplink], Grouping],
    is_team: bool,
    network: Uplink,
    point: DesignPoint | None = None,
) -> HardeningBound:
    """Return the hardening bound of the combiners that are designed at `point`, or at full power.

    Each half of the draws gets a design of its own, so the halves show how optimistic a design is
    on its own draws. Under `fresh_draws`, the one design of `network.design_draws` is used instead.
    """
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "its combiners must be designed in float64. Call jax.config.update('jax_enable_x64', "
            "True) first; precision=float32 then still applies to the rest."
        )
    grouping = grouping_of(network)
    eta, ap_noise = point or (jnp.ones(network.clusters.shape[1]), None)
    evaluated = with_moment_draws(dataclasses.replace(network, rho_u=network.rho_u * eta))
    designed = evaluated
    if network.design_draws is not None:
        designed = with_moment_draws(dataclasses.replace(evaluated, draws=network.design_draws))

    if is_team:
        targets = _targets_by_half(designed, grouping, ap_noise, own_halves=designed is evaluated)
        outputs = _output_moments(evaluated, grouping, ap_noise, targets)
        weights = jnp.ones_like(outputs.moments.noise)
    else:
        outputs = _output_moments(evaluated, grouping, ap_noise, None)
        if grouping.max_count == 1:
            weights = jnp.ones_like(outputs.moments.noise)
        elif designed is evaluated:
            weights = map_rows(lsfd.optimal_weights, outputs.moments)
        else:
            moments = _output_moments(designed, grouping, ap_noise, None).moments
            weights = jnp.stack([lsfd.optimal_weights(_take(moments, 0))] * 3)

    def compute_bound(sample: tuple[_Outputs, Array]) -> HardeningBound:
        (moments, norms), a = sample
        signal, interference, _ = lsfd.coefficients(moments, a)
        coefficients = Coefficients(safe_divide(signal, eta), safe_divide(interference, eta))
        norms = abs_squared(a[grouping.numbers]) * norms
        return HardeningBound(coefficients, safe_divide(norms, norms.sum(0)))

    bound = bound_with_halves(compute_bound, (outputs, weights))
    # A design point's bound stays in float64, for the iteration that chooses the point.
    return bound if point else bound.astype(network.beta.dtype)


def _targets_by_half(
    network: Uplink, grouping: Grouping, ap_noise: PerAp | None, own_halves: bool
) -> group_sums.Targets:
    """Return the team's design from all draws and, if `own_halves`, also each half's own."""
    sums = group_sums.response_sums(network, grouping, ap_noise)
    responses = sample_means(network.draws, sums)[0][: 3 if own_halves else 1]
    overall, *of_halves = map_rows(functools.partial(_team_targets, network, grouping), responses)
    return jnp.array([[overall, *of_halves[half : half + 1]] for half in (0, 1)])


def _team_targets(
    network: Uplink, grouping: Grouping, responses: Responses
) -> Complex[Array, "groups K K"]:
    """Return the team's targets c_jk, indexed [j, k, i], for the groups' mean responses.

    If a link passes only the share ζ of its squared mean gain, as behind a limited fronthaul, the
    optimum has ζΠ in place of Π, and its targets are multiplied by √ζ.
    """
    K = network.clusters.shape[1]
    identity = jnp.eye(K, dtype=responses.dtype)
    if network.nonzero_means is not None:
        responses = responses * network.nonzero_means
    loss = _link_loss(network, grouping)
    kept = jnp.ones(grouping.max_count) if loss is None else 1 - loss

    def inverses(matrices: Array) -> Array:
        """Return (I + A)⁻¹ for each packed matrix A."""
        stacked = map_rows(lambda A: hermitian.shifted_inverse(A)[0], matrices.reshape(-1, K, K))
        return stacked.reshape(matrices.shape)

    unpack = jnp.vectorize(hermitian.unpack, signature="(n,n)->(n,n)")
    gamma = inverses(-kept[:, None, None, None] * responses) - identity
    serves = (grouping.membership @ network.clusters).astype(gamma.dtype)
    shared = gamma.shape[1] == 1  # otherwise Γ_jk is 0 if group j does not serve device k
    summed = jnp.tensordot(serves.T, gamma[:, 0], 1) if shared else gamma.sum(0)
    r = jnp.diagonal(unpack(inverses(summed)), axis1=0, axis2=2).T  # row k is r_k
    gamma_r = r @ unpack(gamma[:, 0]).mT if shared else (unpack(gamma) * r[:, None, :]).sum(3)
    return safe_sqrt(kept)[:, None, None] * (r + gamma_r)


def _output_moments(
    network: Uplink, grouping: Grouping, ap_noise: PerAp | None, targets: group_sums.Targets | None
) -> _Outputs:
    """Return the moments of the groups' outputs. The halves use the last design in `targets`."""
    sums = group_sums.output_sums(network, grouping, ap_noise, targets)
    overall, of_halves = (
        sample_means(network.draws, jax.tree.map(lambda leaf, i=design: leaf[:, i], sums))[0]
        for design in (0, -1)
    )
    samples = jax.tree.map(lambda a, b: jnp.concatenate([a[:1], b[1:]]), overall, of_halves)
    membership = grouping.membership.astype(float)
    error_covariance = network.error_covariance

    def from_means(sample: OutputSums) -> tuple[lsfd.Moments, Links]:
        norms, error_powers = norms_and_error_powers(sample.second_moments, error_covariance)
        mean = jax.lax.complex(sample.real, sample.imaginary)
        if network.nonzero_means is not None:
            mean = jnp.where(network.nonzero_means, mean, 0)
        variance = at_least(sample.power - abs_squared(mean), 0)
        if Fact.INDEPENDENT_ERROR in network.facts:  # otherwise the gains include the errors
            variance += jnp.tensordot(membership, error_powers, 1) * network.rho_u
        moments = lsfd.Moments(mean, variance, membership @ norms)
        return moments.with_link_loss(_link_loss(network, grouping)), norms

    return _Outputs(*jax.vmap(from_means)(samples))


def _link_loss(network: Uplink, grouping: Grouping) -> PerAp | None:
    """Return `Impairments.link_loss`. Setup refuses it for groups of several APs."""
    loss = network.impairments.link_loss(network.clusters)
    assert loss is None or grouping.max_size == 1
    return None if loss is None else loss.astype(float)


def _take(tree: Any, index: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)
