import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax import InputError, metrics, uplink
from cfjax.numerics import blocks, hermitian
from tests.networks import SMALL
from tests.reference import model


def test_wrong_shape_names_the_argument():
    with pytest.raises(InputError, match=r"sinr_mmse: eta must be float \[K\].*\[5\]"):
        uplink.sinr_mmse(SMALL.g_hat, SMALL.error, np.ones(5), 1.0)
    with pytest.raises(InputError, match="method=slow"):
        uplink.max_min(SMALL.g_hat, SMALL.error, 1.0, method="slow")


@pytest.mark.ci
def test_import_changes_no_setting_and_float64_inputs_stay_float64():
    program = """
import jax, numpy as np
before = dict(jax.config.values)
from cfjax import downlink, estimation, learning, network, schemes, uplink
assert {key: jax.config.values[key] for key in before} == before
beta = np.array([[1.0, 2.0], [3.0, 1.0]])
assert downlink.max_min(beta, beta / 2, 10, tol=1e-10).gap < 1e-10
assert jax.jit(lambda: downlink.uniform(beta))().dtype == np.float32
assert not jax.config.jax_enable_x64
"""
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", program], check=True)


@given(seed=st.integers(0, 10_000), size=st.sampled_from([1, 7, 65]), rows=st.integers(1, 90))
def test_shifted_inverse_matches_lapack(seed, size, rows):
    rng = np.random.default_rng(seed)
    columns = model.complex_normal(rng, rows, size) * 10 ** rng.uniform(-4, 2, size)
    gram = columns.conj().T @ columns
    expected = np.linalg.inv(np.eye(size) + gram)
    inverse, diagonal, complement = jax.jit(hermitian.shifted_inverse)(hermitian.pack(gram))
    assert_allclose(hermitian.unpack(inverse), expected, atol=1e-9)
    assert_allclose(diagonal, np.diag(expected).real, rtol=1e-7)
    # The same quantity as a sum of squares, through the other side's matrix.
    factor = np.linalg.cholesky(np.eye(rows) + columns @ columns.conj().T)
    assert_allclose(complement, (abs(np.linalg.solve(factor, columns)) ** 2).sum(0), rtol=1e-5)


@pytest.mark.parametrize("limit", [0, 3, 7, 50])
def test_blocks_cover_each_row_once(limit):
    rows = jax.numpy.arange(14.0).reshape(7, 2)
    assert_allclose(blocks.map_rows(lambda row: row**2, rows, limit), rows**2)
    assert_allclose(blocks.sum_rows(lambda row: row + 1, rows, limit), (rows + 1).sum(0))


def test_metrics():
    assert_allclose(metrics.rate(np.array([0, 1, 3.0])), [0, 1, 2])
    assert metrics.throughput(2.0, 40, 200, 20) == pytest.approx(16)
    with pytest.raises(InputError, match="tau=256"):
        metrics.throughput(2.0, 256, 200, 20)
    efficiency = metrics.energy_efficiency(
        np.array([[1, 2.0], [0, 0]]), np.array([[1, 0.5], [0, 0]]), 20
    )
    assert_allclose(efficiency, [100, 0])
