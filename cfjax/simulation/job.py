"""The input of the pipeline: a description of everything that a run simulates.

`cfjax.experiment.setup` builds a `Job` from the config. A job has one or more variants, and each
`Variant` has its own settings, stage functions and schemes.
"""

from typing import NamedTuple, cast

from numpy.typing import NDArray

from cfjax.network.fading.sampled_channels import Reader
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme, Stage


class Variant(NamedTuple):
    """One version of the experiment, such as one shadowing model. Most runs have only one."""

    name: str  # empty if the run defines no variants
    settings: Settings  # values such as the powers are traced while the run is compiled
    assignment: Stage | None  # assigns orthogonal pilots; None if pilots are random or from a file
    clusters: Stage | None  # chooses clusters; None if a file gives them, or all APs serve all
    schemes: list[Scheme]
    plain_settings: (
        Settings  # a copy of `settings` that is never traced, for users' functions to read
    )
    # The user's functions for the layouts, propagation, groups and pilot powers, by config key.
    site_stages: dict[str, Stage] = {}  # noqa: RUF012
    channel: Stage | None = None  # a user's channel function, or the reader of a file of draws
    estimator: Stage | None = None  # None for MMSE estimation
    detector: Stage | None = None  # a user's activity detector; None for a built-in one
    # The user's own figures of merit, by name.
    metrics: dict[str, Stage] = {}  # noqa: RUF012

    @property
    def has_custom_network(self) -> bool:
        """Whether a user's code builds any part of the network, which all schemes share."""
        stages = self.assignment, self.clusters, self.channel, self.estimator, self.detector
        return any(stage and stage.custom for stage in (*stages, *self.site_stages.values()))

    def check_draw_file(self) -> None:
        """Raise `InputError` if the file of channel draws has changed since it was opened."""
        if self.channel and self.settings.channels.path:
            cast(Reader, self.channel.function).check_unchanged()

    def depends_on_user_code(self, scheme: Scheme) -> bool:
        """Return whether the scheme's stored results depend on any code of the user's."""
        return bool(scheme.custom or self.has_custom_network or self.metrics)

    def grouped_schemes(self) -> list[list[Scheme]]:
        """Return the schemes in the groups that are compiled together.

        The built-in schemes form one group, because they share many kernels. Each scheme of the
        user's forms a group of its own, because its code changes often.
        """
        built_in = [scheme for scheme in self.schemes if not scheme.custom]
        custom_groups = [[scheme] for scheme in self.schemes if scheme.custom]
        return [built_in, *custom_groups] if built_in else custom_groups

    def stored_name(self, scheme_name: str) -> str:
        """Return the name under which the result file stores this variant of a scheme."""
        return f"{scheme_name}_{self.name}" if self.name else scheme_name


class Job(NamedTuple):
    """The variants of one run, which all share the same devices and random numbers."""

    variants: list[Variant]
    # The arrays from the user's files: any of gains [n, M, K̄], ap_positions [n, M, 2 or 3],
    # device_positions [n, K̄, 2 or 3], pilots [n, τ, K̄], correlations [n, M, K̄, N, N], line_of_sight
    # [n, M, K̄, N] and clusters [n, M, K̄]. The files describe n networks and K̄ ≥ K devices. If
    # n = 1, all networks share the array. `groups` lists each group's APs, [n, groups, size].
    site: dict[str, NDArray]
    swept_options: frozenset[str] = (
        frozenset()
    )  # the options of users' functions that a sweep varies

    @property
    def settings(self) -> Settings:
        """The settings of the first variant. Use them only for keys that all variants share."""
        return self.variants[0].settings

    @property
    def largest_settings(self) -> Settings:
        """The settings of the variant with the most antennas in total, M·N."""
        return max(
            (variant.settings for variant in self.variants),
            key=lambda settings: settings.M * settings.N,
        )
