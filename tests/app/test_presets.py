from pathlib import Path

import numpy as np
import pytest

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


@pytest.mark.parametrize("name", PRESETS)
def test_preset_has_the_papers_size_and_runs_shrunk(name):
    s = job(f"experiment={name}").settings
    *size, curves = PRESETS[name]
    assert [s.M, s.K, s.tau, s.side_m**2 / 1e6] == pytest.approx(size, rel=1e-4)
    found = simulate("run", f"experiment={name}", "M=12", "K=4", "tau=3", "networks=3", "draws=2")
    assert sum(key.endswith("/rate") for key in found) == curves
    assert not any(found[key].any() for key in found if key.endswith("/status"))
    assert all(np.isfinite(array).all() for array in found.values())
    assert Path("run/rate.png").exists()
    assert Path("run/energy_efficiency.pdf").exists()
