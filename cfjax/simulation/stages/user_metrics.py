"""Users' own figures of merit, from what a scheme achieved."""

from jaxtyping import Array

from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Network
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage


def measure(
    metrics: dict[str, Stage], network: Network, answer: Answer, caller: Caller
) -> dict[str, Array]:
    """Return each metric by its name: a number, or one a device, [K]."""
    expected = ArrayOf("one number, or one a device,", [(), answer.rate.shape], answer.rate.dtype)
    return {name: caller.call(one, expected, network, answer) for name, one in metrics.items()}
