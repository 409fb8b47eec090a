import jax
import numpy as np
import pytest

from cfjax.engine.batching import Engine
from tests.commands import job, simulate

# M, K, tau, km², and the number of curves in the paper's figure or in ours
PRESETS = {
    "downlink": (64, 16, 16, 0.03, 5),
    "fig1": (1024, 256, 256, 1, 6),
    "fig2": (160, 40, 40, 1, 4),
    "fig3": (128, 40, 60, 0.01, 12),
    "fig4": (160, 40, 40, 1, 5),
    "fig6": (128, 4, 4, 0.72, 8),
    "fig7": (64, 16, 16, 0.03, 4),
    "fig8": (4096, 1024, 1024, 2, 4),
    "ngo2017": (100, 40, 20, 1, 8),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_preset_has_the_papers_size_and_its_stages_fit_together(name):
    s = job(f"experiment={name}").settings
    *size, curves = PRESETS[name]
    assert [s.M, s.K, s.tau, s.side_m**2 / 1e6] == pytest.approx(size, rel=1e-4)
    shrunk = job(f"experiment={name}", "M=12", "K=4", "tau=3", "draws=2")
    assert sum(len(variant.schemes) for variant in shrunk.variants) == curves
    assert Engine(shrunk, jax.devices("cpu")).needs.output > curves * 4 * 8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fig4", "ngo2017"])
def test_a_shrunk_preset_runs(name):
    found = simulate("run", f"experiment={name}", "M=12", "K=4", "tau=3", "networks=3", "draws=2")
    assert not any(found[key].any() for key in found if key.endswith("/status"))
    assert all(np.isfinite(array).all() for array in found.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "curves"),
    [("user_centric_uplink", 4), ("user_centric_downlink", 4), ("monograph_5_4", 5)]
    + [(f"monograph_{figure}", 4) for figure in ("5_6", "6_3", "6_5")]
    + [(f"monograph_7_{figure}", 5) for figure in (1, 2, 3)],
)
def test_user_centric_presets_have_the_monographs_setups(name, curves):
    for setup, size in ("a", (400, 1)), ("b", (100, 4)):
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
