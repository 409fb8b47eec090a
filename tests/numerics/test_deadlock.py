import subprocess
import sys

import pytest

PROGRAM = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax, jax.numpy as jnp

def solve(matrices):
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrices), True), matrices)

batches = [jnp.tile(scale * jnp.eye(16), (256, 1, 1)) for scale in (1.0, 2.0, 3.0, 4.0)]
together = jax.jit(lambda batches: [solve(batch) for batch in batches])
for _ in range(50):
    assert jnp.allclose(jnp.stack(together(batches)), jnp.eye(16), atol=1e-5)
"""


@pytest.mark.ci
def test_independent_batched_cholesky_solves_finish():
    """JAX 0.10 hangs here on two cores, which is why pyproject.toml excludes it."""
    assert subprocess.run([sys.executable, "-c", PROGRAM], timeout=120).returncode == 0
