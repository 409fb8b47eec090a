"""What is to be simulated."""

from typing import NamedTuple, cast

from numpy.typing import NDArray

from cfjax.network.fading.sampled_channels import Reader
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme, Stage


class Variant(NamedTuple):
    """One version of the experiment, such as one shadowing model. Most runs have one."""

    name: str
    settings: Settings
    assignment: Stage | None  # of orthogonal pilots
    clusters: Stage | None  # None if a file gives them, or all APs serve all devices
    schemes: list[Scheme]
    stated: Settings  # for users' rules: `settings` in plain numbers, even while those are traced
    site_rules: dict[str, Stage] = {}  # noqa: RUF012  # users' layouts and propagation, by key
    channel: Stage | None = None  # a user's function, or the reader of a file of draws
    estimator: Stage | None = None  # None for mmse
    detector: Stage | None = None  # a user's
    metrics: dict[str, Stage] = {}  # noqa: RUF012  # users' figures of merit, by name

    @property
    def custom_network(self) -> bool:
        """Whether a user's code makes a part of the network, which all schemes share."""
        stages = self.assignment, self.clusters, self.channel, self.estimator, self.detector
        return any(stage and stage.custom for stage in (*stages, *self.site_rules.values()))

    def check_draw_file(self) -> None:
        """Raise `InputError` if the file of channel draws has changed since it was opened."""
        if self.channel and self.settings.channels.path:
            cast(Reader, self.channel.function).check_unchanged()

    def has_users_code(self, scheme: Scheme) -> bool:
        """Whether a user's code bears on what is stored of the scheme."""
        return bool(scheme.custom or self.custom_network or self.metrics)

    def grouped_schemes(self) -> list[list[Scheme]]:
        """Return the schemes that compile together.

        Built-in schemes share many kernels. A user's scheme is alone, since its code changes often.
        """
        built_in = [scheme for scheme in self.schemes if not scheme.custom]
        return [built_in] * bool(built_in) + [[scheme] for scheme in self.schemes if scheme.custom]

    def stored_name(self, scheme: str) -> str:
        """Return a scheme's name in the result file."""
        return f"{scheme}_{self.name}" if self.name else scheme


class Job(NamedTuple):
    """All variants share their devices and random numbers."""

    variants: list[Variant]
    # From files: any of gains [n, M, K̄], ap_positions [n, M, 2 or 3], device_positions likewise,
    # pilots [n, τ, K̄], correlations [n, M, K̄, N, N], line_of_sight [n, M, K̄, N] and clusters
    # [n, M, K̄]. With n = 1, all networks share the array.
    site: dict[str, NDArray]
    swept: frozenset[str] = frozenset()  # the names of users' options that a sweep varies

    @property
    def settings(self) -> Settings:
        """The settings of the first variant, for the keys that all share."""
        return self.variants[0].settings

    @property
    def largest(self) -> Settings:
        """The settings of the variant with the most antennas."""
        return max((variant.settings for variant in self.variants), key=lambda s: s.M * s.N)
