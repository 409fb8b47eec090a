"""Team MMSE against its published form in NumPy, and how the joint optimum converges."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cfjax
from benchmarks import measure
from benchmarks.user_centric import in_numpy
from cfjax.processing import teams
from tests.commands import job, network_of
from tests.reference import teams as literal

_DRAWS = 200
_SMALL = {"M": 12, "N": 2, "K": 6, "tau": 3, "side_m": 350, "draws": 100}


def speed() -> list[dict[str, Any]]:
    """One network of setup B. Our time includes drawing the estimates, and NumPy's does not."""
    rows = []
    for name in measure.few(["local_team_mmse", "group_team_mmse", "group_mmse"]):

        def rates(network: Any, name: str = name) -> Any:
            bound = getattr(teams, name)().hardening(network)
            return bound.rates(jnp.ones(network.beta.shape[1]))

        network, longer = _network(_DRAWS), _network(10 * _DRAWS)
        H_hat, C, D, x, shared = in_numpy(network)
        arguments = name, H_hat, C, D, x, np.asarray(network.groups), shared
        baseline, (expected,) = measure.on_host(lambda given: literal.rates(*given), [arguments])
        ours, ours_longer = (measure.on_device(rates, [_raw(n)], 1, 1) for n in (network, longer))
        if not (miss := np.abs(ours.result.rate[0] / expected - 1).max()) <= 1e-8:
            raise RuntimeError(f"{name}: the answers differ by {miss}")
        rows.append(
            {"case": f"`{name}`", "baseline_ms": 1e3 * baseline / _DRAWS}
            | {"cfjax_ms": 1e3 * ours.seconds / _DRAWS, "ratio": baseline / ours.seconds}
            | {"peak_MB": ours.peak_bytes / ours.batch / 1e6, "disagreement": miss}
            | {"longer_MB": ours_longer.peak_bytes / ours_longer.batch / 1e6}
        )
    return rows


def _network(draws: int) -> Any:
    keys = f"draws={draws}", "variance_reduction=false", "groups.count=4", "schemes=[group_mmse]"
    return network_of(job("experiment=user_centric_downlink", *keys, *measure.small()), 0)


def _raw(network: Any) -> Any:
    return jax.tree.map(lambda x: jax.random.key_data(x) if "key" in str(x.dtype) else x, network)


def joint() -> list[dict[str, Any]]:
    """`+joint_max_min` beside `+max_min`, in small networks with fixed lines of sight."""
    rows = []
    keys = _SMALL | {"networks": measure.sized(1000, 2), "groups": {"count": 3}}
    keys |= {"fading": {"line_of_sight": "always", "phase": "fixed"}}
    for link in measure.few(["uplink", "downlink"]):
        for name in measure.few(["mmse", "group_team_mmse", "local_team_mmse"]):
            with warnings.catch_warnings(action="ignore"):
                schemes = [f"{name}+max_min", f"{name}+joint_max_min"]
                data = cfjax.run(f"user_centric_{link}", **keys, schemes=schemes)
            gain = (data.worst_rate[1] / data.worst_rate[0]).values - 1
            status, gap, rounds = (data[key].values[1] for key in ("status", "gap", "rounds"))
            if ((gap <= 1e-3) != (status == 0)).any():
                raise RuntimeError(f"{name} in the {link}: a status does not match its gap")
            rows.append(
                {"link": link, "case": f"`{name}`", "closed": f"{np.mean(status == 0):.1%}"}
                | {"below": int((gain < 0).sum()), "gain": f"{np.median(gain):.1%}"}
                | {"rounds": int(np.median(rounds)), "most_rounds": int(rounds.max())}
                | {"worst_gap": float(gap.max())}
            )
    return rows
