"""The user's own figures of merit, which are computed from a scheme's results after recording."""

from jaxtyping import Array

from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Network
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage


def compute_metrics(
    metrics: dict[str, Stage], network: Network, answer: Answer, caller: Caller
) -> dict[str, Array]:
    """Call each metric as `function(network, answer)`, and return the values by name.

    A value is one number, or one number per device, [K].
    """
    expected = ExpectedArray(
        "one number, or one per device,", [(), answer.rate.shape], answer.rate.dtype
    )
    return {
        name: caller.call(metric, expected, network, answer) for name, metric in metrics.items()
    }
