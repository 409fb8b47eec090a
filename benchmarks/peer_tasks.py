"""Run mimodium on networks from a file. This runs in mimodium's own environment, without cfjax.

python peer_tasks.py NETWORKS.npz p_mmse|lp_mmse|group_mmse ANSWER.npz
"""

import sys
import time

import dagreon
import mimodium
import numpy as np
from mimodium import algorithms, evaluation, propagation, scenario
from mimodium.algorithms import channel_estimation, uplink_combining, uplink_fusion


def given(kind, value):
    """A task that stands in for whatever would make that input."""

    @dagreon.task
    class Given:
        def __call__(self) -> kind:
            return value

    return Given()


def rates(file, number: int, scheme: str) -> np.ndarray:
    """One network's rates by the hardening bound, in bit/s/Hz before the pre-log factor."""
    (M, K, N, _), tau = file["correlation"][number].shape, int(file["tau"])
    # With one processor for all APs its combining is centralized, and with one each it is local.
    groups = {"p_mmse": np.zeros(M), "lp_mmse": np.arange(M)}.get(scheme, file["groups"][number])
    owners, central = groups[:, None] == np.unique(groups), scheme == "p_mmse"
    considered = "CfgConsiderAllUEs" if scheme == "group_mmse" else "CfgConsiderUEsServedBySameAPs"
    inputs = {
        scenario.NumAPs: M,
        scenario.NumUEs: K,
        scenario.NumAntennasPerAP: N,
        scenario.NumCPUs: owners.shape[1],
        scenario.FronthaulLinks: owners,
        scenario.UEMaxPower: np.full(K, file["uplink_w"]),
        scenario.PilotMaxPower: np.full(K, file["pilot_w"]),
        propagation.ULNoisePower: float(file["noise_w"]),
        propagation.NumPilots: tau,
        propagation.NumUplinkSymbols: 200 - tau,
        propagation.NumDownlinkSymbols: 0,
        propagation.NumRealizations: int(file["draws"]),
        propagation.LargeScaleFadingCoefficients: file["beta"][number].T,
        propagation.SpatialCorrelationMatrices: file["correlation"][number].swapaxes(0, 1),
        algorithms.AssignedPilotIDs: file["pilots"][number],
        algorithms.UsedWirelessLinks: file["clusters"][number].T,
        algorithms.MeasuredStatisticLinks: np.ones((K, M), bool),
    }
    tasks = [
        mimodium.rng.CfgSeed(number),
        propagation.channel_generation.CfgRayleighChannels(),
        channel_estimation.CfgAllocateFullPilotPower(),
        channel_estimation.CfgAnalyticalChannelExpectation(),
        channel_estimation.CfgAnalyticalReceivedPilotsCorrelation(),
        channel_estimation.CfgAnalyticalEstimationErrorCorrelation(),
        channel_estimation.CfgPilotBasedMMSEChannelEstimation(),
        algorithms.access.CfgEstimateServed()
        if scheme == "lp_mmse"
        else algorithms.access.CfgEstimateMeasured(),
        getattr(uplink_combining, considered)(),
        uplink_combining.CfgMMSECombining(),
        getattr(uplink_fusion, considered)(),
        uplink_fusion.CfgEqualLSFDWeights() if central else uplink_fusion.CfgOptimalLSFDWeights(),
        algorithms.power_control.CfgMaxUplinkPower(),
        evaluation.spectral_efficiency.CfgUplinkUatfBound(),
        *(given(kind, value) for kind, value in inputs.items()),
    ]
    found = dagreon.Workflow(mimodium.core_tasks()).run(
        evaluation.UplinkSpectralEfficiencies, tasks
    )
    return found * 200 / (200 - tau)


if __name__ == "__main__":
    networks, began = dict(np.load(sys.argv[1])), time.perf_counter()
    found = [rates(networks, i, sys.argv[2]) for i in range(len(networks["beta"]))]
    seconds = (time.perf_counter() - began) / len(found)
    np.savez(sys.argv[3], rate=found, seconds=seconds, version=mimodium.__version__)
