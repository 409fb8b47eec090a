import gc
import os
from importlib import metadata
from pathlib import Path

# Set before JAX loads; commands run by the tests inherit them.
# Many tests compare last bits, which a GPU does not keep. cfjax-selftest is what checks a GPU.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# Compiled programs are shared by the workers and kept for the next run. `--cache-clear` drops them.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "d" / "programs")
)
# The tests are small, so compiling is most of their time. XLA aborts on a flag that it lacks.
# After JAX 0.9, the last bits of code at level 0 depend on the batch.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_llvm_disable_expensive_passes=true "
    + (
        "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false "
        "--xla_cpu_parallel_codegen_split_count=1"
        if metadata.version("jaxlib").startswith("0.9.")
        else "--xla_backend_optimization_level=1"
    ),
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import jax
import pytest
from hypothesis import HealthCheck, settings

from cfjax.experiment.engine import plan

gc.set_threshold(200_000, 50, 100)  # tracing makes many objects that stay alive
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)

# Networks run one at a time, as large ones do. Vectorising tiny ones is slow to compile.
_USUAL_LANES, plan._CPU_LANES = plan._CPU_LANES, 1

settings.register_profile(
    "quick",
    max_examples=20,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _vectorised(request, monkeypatch):
    if request.node.get_closest_marker("vectorised"):
        monkeypatch.setattr(plan, "_CPU_LANES", _USUAL_LANES)
