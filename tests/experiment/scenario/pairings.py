"""The entries of the table of combinations, in the paper's model and in the user-centric one."""

import functools

import cfjax
from cfjax.experiment.scenario import gradients
from scripts import combinations_page
from tests.commands import job

SMALL = {"M": 5, "N": 2, "K": 4, "tau": 2, "side_m": 120, "draws": 6}
EXPERIMENTS = ("uplink", "downlink", "user_centric_uplink", "user_centric_downlink")


@functools.cache
def settings(experiment):
    return job(f"experiment={experiment}", *(f"{key}={x}" for key, x in SMALL.items())).settings


def gradient(experiment, name):
    s = settings(experiment)
    return gradients.supported_by(combinations_page.bound(s, name), s).kind


def entries():
    return [(x, name) for x in EXPERIMENTS for name in combinations_page.names(settings(x))]


def scenario(experiment, **keys):
    return cfjax.Scenario(experiment, **(SMALL | keys))
