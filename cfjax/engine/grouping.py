"""Choosing which schemes compile together.

Schemes share many kernels, so together they compile in about half the time. A group that an
earlier run compiled is kept as it was, and the schemes that are new form another.
"""

from cfjax.engine import descriptions, run_time_values
from cfjax.engine.job import Job, Variant
from cfjax.engine.program_cache import ProgramCache

_REMEMBERED = 64  # groups, for one kind of network


def grouped(job: Job, cache: ProgramCache) -> Job:
    """Return the job with its groups. A user's scheme is alone, since its code changes often."""
    variants = []
    for variant, blank in zip(job.variants, run_time_values.blanked(job).variants, strict=True):
        free, groups = _built_in(blank), []
        for earlier in sorted(cache.get(_key(job, blank)) or [], key=len, reverse=True):
            if free.keys() >= set(earlier):
                groups.append([free.pop(scheme) for scheme in earlier])
        groups += [list(free.values())] if free else []
        groups += [[scheme.name] for scheme in variant.schemes if scheme.custom]
        variants.append(variant._replace(groups=groups))
    return job._replace(variants=variants)


def remember(job: Job, cache: ProgramCache) -> None:
    """Note that the job's groups have been compiled."""
    for variant in run_time_values.blanked(job).variants:
        key, texts = _key(job, variant), {name: text for text, name in _built_in(variant).items()}
        groups = [[texts[name] for name in x] for x in variant.groups or [] if x[0] in texts]
        earlier = cache.get(key) or []
        if new := [group for group in groups if group not in earlier]:
            cache.put(key, (earlier + new)[-_REMEMBERED:])


def _built_in(variant: Variant) -> dict[str, str]:
    """The names of the built-in schemes, by their descriptions."""
    return {descriptions.of(x): x.name for x in variant.schemes if not x.custom}


def _key(job: Job, variant: Variant) -> str:
    return f"groups {descriptions.of_site(job)} {descriptions.of(variant.settings)}"
