"""The status codes that solvers, detectors and schemes return, and a message for each."""

from enum import IntEnum


class Status(IntEnum):
    """How a solver or scheme ended, as an integer that result files store.

    0 is success, and `message` explains each other value. Up to `BAD_INPUT`, a larger value is a
    worse failure.
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    UNREACHABLE = 2
    SOLVER_FAILED = 3
    NOT_FINITE = 4
    BAD_INPUT = 5  # only from a `Scenario` under a JAX transformation, where it cannot raise
    UNSETTLED = 6  # only from an activity detector; any other failure is reported in its place
    IMPRECISE = 7

    @property
    def message(self) -> str:
        """A description of what happened, and of which setting to change."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.MAX_ITERATIONS: (
        "stopped before reaching the tolerance; raise max_iterations (for target_local, "
        "downlink.local_rounds; for joint_max_min, joint_rounds) or tol, or use float64"
    ),
    Status.UNREACHABLE: (
        "a device has no link to any active AP, so its rate is 0; the others were optimised. "
        "Remove it from the gains"
    ),
    Status.SOLVER_FAILED: "the cone solver failed; use method=fast or raise tol",
    Status.NOT_FINITE: (
        "met NaN or infinity; check that gains and powers are finite and not negative, "
        "or use float64"
    ),
    Status.BAD_INPUT: (
        "its network or powers are not valid; repeat the call outside jit, vmap and grad to see "
        "the reason"
    ),
    Status.UNSETTLED: (
        "in some draws the detector did not settle, or found more than access.most_detected "
        "devices. The results include its errors; lengthen the pilots, or raise that key"
    ),
    Status.IMPRECISE: (
        "an SNR or SINR is too high for this precision, so rounding may have spoilt the results; "
        "use float64 or, if it is float64 already, check the gains and powers"
    ),
}
