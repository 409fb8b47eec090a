from operator import attrgetter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from tests.commands import job

SHADOWINGS = [{"propagation.shadowing": kind} for kind in ("iid", "correlated")]
BY_38 = {"link": "downlink", "downlink.sinr": "orthogonal"}
# From the papers' captions and text: M, K, τ and km², the curves' schemes, and what holds in each
# of the figure's settings.
FIGURES = {
    "fig1": ((1024, 256, 256, 1), "full_power rm1 rm2", SHADOWINGS),
    "fig2": ((160, 40, 40, 1), "max_min max_min_rm", SHADOWINGS),
    "fig3": (
        (128, 40, 60, 0.01),
        "projection_mr mr projection_mmse full_power max_min max_min_rm",
        SHADOWINGS,
    ),
    "fig4": (
        (160, 40, 40, 1),
        "full_power target target_rm target_low target_rm_low",
        [{"uplink.target_rate": 0.1, "radio.uplink_mw": 20}],
    ),
    "fig6": (
        (128, 4, 4, 0.72),
        "max_min_orthogonal max_min_nn max_min_regression full_power",
        [BY_38 | {"side_m": pytest.approx(1000 * km2**0.5)} for km2 in (0.72, 2.25)],
    ),
    "fig7": ((64, 16, 16, 0.03), "uniform_opt uniform_nn full_power max_min_orthogonal", [BY_38]),
    "fig8": (
        (4096, 1024, 1024, 2),
        "full_power uniform_nn uniform_opt max_min_orthogonal",
        [BY_38 | {"wrap": False, "radio.downlink_mw": 200}],
    ),
    "ngo2017": (
        (100, 40, 20, 1),
        "full_power max_min mr_bound max_min_mr_bound",
        [
            shadowing | {"link": link, "radio.pilot_mw": 100, "pilots.assignment": "greedy"}
            for link in ("downlink", "uplink")
            for shadowing in SHADOWINGS
        ],
    ),
}
SHRUNK = {"M": 12, "K": 4, "tau": 3, "networks": 3, "draws": 2}


@pytest.mark.parametrize("name", FIGURES)
def test_a_preset_has_its_figures_size_curves_and_settings(name):
    (size, schemes, settings), preset = FIGURES[name], job(experiment=name)
    s = preset.settings
    assert [s.M, s.K, s.tau, s.side_m**2 / 1e6] == pytest.approx(size, rel=1e-4)
    assert {x.name for variant in preset.variants for x in variant.schemes} == {*schemes.split()}
    for variant, expected in zip(preset.variants, settings, strict=True):
        assert {key: attrgetter(key)(variant.settings) for key in expected} == expected


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:.*(draws|dropped)")
def test_fig4_serves_each_of_its_two_targets():
    data = cfjax.run("fig4", **SHRUNK, side_m=300)
    assert not data.status.any()
    for scheme, target in ("target_low", 0.01), ("target", 0.1):
        assert_allclose(data.rate.sel(scheme=scheme), target, rtol=1e-4)
    low, high = (data.power.sel(scheme=x) for x in ("target_rm_low", "target_rm"))
    assert (5 * low < high).all()


@pytest.mark.exhaustive
def test_max_min_raises_the_worst_rate_in_each_setting_of_ngo2017():
    data = cfjax.run("ngo2017", **SHRUNK)
    assert not data.status.any()
    assert (data.worst_rate.values[1::2] > data.worst_rate.values[::2]).all()


@pytest.mark.parametrize(
    ("name", "curves"),
    [("user_centric_uplink", 4), ("user_centric_downlink", 4), ("monograph_5_4", 5)]
    + [(f"monograph_{figure}", 4) for figure in ("5_6", "6_3", "6_5")]
    + [(f"monograph_7_{figure}", 5) for figure in (1, 2, 3)],
)
def test_user_centric_presets_have_the_monographs_setups(name, curves):
    sizes = {"b": (100, 4)} | ({"a": (400, 1)} if name == "user_centric_uplink" else {})
    for setup, size in sizes.items():
        variant = job(f"experiment={name}", f"setup={setup}").variants[0]
        s = variant.settings
        assert (s.M, s.N, s.K, s.tau, len(variant.schemes)) == (*size, 40, 10, curves)
        assert 10 * np.log10(s.radio.noise_mw) == pytest.approx(
            -174 + 10 * np.log10(20e6) + 7, 1e-8
        )


def test_a_presets_choices_give_way_to_files_and_say_so(capsys):
    np.save("site.npy", np.full((5, 3), 1e-10))
    np.save("matrices.npy", np.broadcast_to(np.eye(2), (5, 3, 2, 2)))
    keys = "experiment=user_centric_uplink", "gains.path=site.npy", "gains.unit=linear"
    s = job(*keys).settings
    assert (s.M, s.K, s.N, s.correlated, s.clusters.kind) == (5, 3, 4, False, "per_pilot")
    assert "fading.correlation=none in place of the preset's" in capsys.readouterr().err
    s = job(*keys, "correlations.path=matrices.npy", "pilots.kind=random").settings
    assert (s.N, s.correlated, s.clusters.kind) == (2, True, "strongest")
