"""Reading a long table of a million links, against pandas's own time for the same file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas

from benchmarks import measure
from tests.files.reading import gains


def run(scratch: Path) -> list[dict[str, Any]]:
    """Ours includes finding the layout, the checks, and making the matrix."""
    side = measure.sized(1000, 10)
    m, k = np.indices((side, side)).reshape(2, -1)
    db = np.random.default_rng(0).uniform(-140, -70, side**2)
    cases = {
        "Numbers, two decimals": {"ap": m, "ue": k, "gain": db.round(2)},
        "Names, unknown header": {
            "von": np.char.add("AP", m.astype(str)),
            "nach": k,
            "a": db.round(2),
        },
        "Numbers, all digits": {"ap": m, "ue": k, "gain": db},
    }
    return [_timed(name, columns, scratch / "links.csv") for name, columns in cases.items()]


def _timed(name: str, columns: dict, path: Path) -> dict[str, Any]:
    pandas.DataFrame(columns).to_csv(path, index=False)
    gains(str(path), "dB")  # the first call composes the config
    theirs, _ = measure.best_time(lambda: pandas.read_csv(path))
    ours, found = measure.best_time(lambda: gains(str(path), "dB"))
    if not np.allclose(10 * np.log10(found.ravel()), list(columns.values())[-1], rtol=1e-12):
        raise RuntimeError(f"{name}: the gains differ")
    size = path.stat().st_size / 1e6
    return {"case": name, "MB": size, "pandas_s": theirs, "cfjax_s": ours, "ratio": ours / theirs}
