"""One network from seed to results: every scheme on the same gains, pilots and draws."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax import iteration, metrics, uplink
from cfjax.downlink.closed_form import sinr_given
from cfjax.engine.job import Job, Variant
from cfjax.engine.outcomes import run_scheme
from cfjax.engine.scenario import Scenario, draw_scenario
from cfjax.numerics.elementwise import root
from cfjax.numerics.shapes import Integer, Scalar
from cfjax.schemes import Downlink, Outcome, Uplink
from cfjax.status import Status

Results = dict[str, Array]


def simulate(job: Job, seed: PRNGKeyArray, index: Integer, site: dict[str, Array]) -> Results:
    """Return network `index`'s row of each dataset, by its path in the result file.

    `excess/NAME` is not stored: it is how far a user's scheme is beyond its power limits.
    """
    results: Results = {}
    with jax.default_matmul_precision("highest"):
        for number, variant in enumerate(job.variants):
            scenario = draw_scenario(seed, index, site, variant.settings)
            link = _uplink if variant.settings.link == "uplink" else _downlink
            for scheme, record in zip(variant.schemes, link(scenario, variant), strict=True):
                excess = record.pop("excess")
                if scheme.custom:
                    results[f"excess/{scheme.name}"] = excess
                results |= {f"schemes/{scheme.name}/{key}": value for key, value in record.items()}
            if variant.settings.save_inputs:
                group = f"inputs/{variant.name}" if number else "inputs"
                results |= {f"{group}/{key}": value for key, value in scenario.inputs.items()}
    return results


def _uplink(scenario: Scenario, variant: Variant) -> list[Results]:
    s, pilot_phase = variant.settings, scenario.pilot_phase
    drawn = pilot_phase.draw(scenario.fading_key, s.draws * s.N)

    def by_draw(samples: Array) -> Array:
        return samples.reshape(s.M, s.draws, s.N, s.K).swapaxes(0, 1).reshape(s.draws, -1, s.K)

    beta, gamma, error = (jnp.repeat(x, s.N, axis=0) for x in (pilot_phase.beta, *drawn.statistics))
    weights = (
        1.0 if s.uplink.power_weights is None else jnp.array(s.uplink.power_weights, beta.dtype)
    )
    network = Uplink(
        beta=beta,
        gamma=gamma,
        error=error,
        g_hat=by_draw(drawn.g_hat),
        pilots=pilot_phase.pilots,
        rho_u=s.radio.rho_u * weights,
        rho_p=s.radio.rho_p,
        antennas=s.N,
        _g_hat_projection=by_draw(drawn.g_hat_projection),
        _pilot_phase=pilot_phase,
    )

    def judge(etas: list[Array]) -> Array:
        # One loop for all schemes, so that (12) is compiled once.
        def sinr(g_hat: Array, eta: Array) -> Array:
            return uplink.sinr_mmse(g_hat, error, eta, network.rho_u)

        stacked = jnp.stack([jnp.broadcast_to(eta, (s.draws, s.K)) for eta in etas])
        return jax.lax.map(lambda eta: network.over_draws(sinr, eta), stacked)

    records = []
    for outcome in _judged(variant, network, judge):
        eta = jnp.atleast_2d(outcome.eta)
        record = _record(outcome, eta.mean(0), jnp.maximum(eta - 1, -eta).max())
        spent = record["power"] * weights
        efficiency = metrics.energy_efficiency(record["rate"], spent, s.radio.uplink_mw)
        records.append(record | {"energy_efficiency": efficiency})
    return records


def _downlink(scenario: Scenario, variant: Variant) -> list[Results]:
    s, pilot_phase = variant.settings, scenario.pilot_phase
    beta, gamma, rho_d = pilot_phase.beta, s.N * pilot_phase.statistics().gamma, s.radio.rho_d
    network = Downlink(beta, gamma, pilot_phase.pilots, rho_d, s.radio.rho_p, s.N, pilot_phase)

    def sinr(eta: Array) -> Array:
        exact = s.downlink.sinr == "exact"
        coherent = s.N * pilot_phase.summed_covariance(root(eta)) if exact else None
        return sinr_given(beta, gamma, eta, rho_d, coherent)

    records = []
    # Under vmap, all schemes share one pass over the APs' covariances.
    for outcome in _judged(variant, network, lambda etas: jax.vmap(sinr)(jnp.stack(etas))):
        shares = outcome.eta * gamma
        power = shares.sum(1)
        excess = jnp.where(shares.min() < 0, 1 - shares.min(), power.max() - 1)
        record = _record(outcome, power, excess)
        efficiency = metrics.energy_efficiency(record["rate"], power, s.radio.downlink_mw)
        records.append(record | {"energy_efficiency": efficiency})
    return records


def _judged(
    variant: Variant, network: Uplink | Downlink, judge: Callable[[list[Array]], Array]
) -> list[Outcome]:
    """Run the schemes, and fill in the SINRs of those that gave only powers."""
    outcomes = [run_scheme(scheme, network) for scheme in variant.schemes]
    pending = [jnp.asarray(outcome.eta) for outcome in outcomes if outcome.sinr is None]
    sinrs = iter(judge(pending) if pending else ())
    return [o._replace(sinr=next(sinrs)) if o.sinr is None else o for o in outcomes]


def _record(outcome: Outcome, power: Array, excess: Scalar) -> Results:
    """Average over the draws, if there are any."""
    sinr = jnp.atleast_2d(jnp.asarray(outcome.sinr))
    rate = metrics.rate(sinr).mean(0)
    served = sinr > 0 if outcome.served is None else jnp.atleast_2d(outcome.served)
    status = jnp.max(outcome.status)
    broken = ~jnp.isfinite(rate.sum() + power.sum()) | (sinr.min() < 0)
    record = {
        "rate": rate,
        "power": power,
        "served": served.astype(rate.dtype).mean(0),
        "status": iteration.flag(status, broken, Status.NOT_FINITE),
        # A scheme that reports its own failure is not also accused of its NaN.
        "excess": jnp.where(jnp.isnan(excess) & (status != 0), 0, excess),
    }
    optional = {"gap": outcome.gap, "unfamiliar": outcome.unfamiliar}
    return record | {key: jnp.max(value) for key, value in optional.items() if value is not None}
