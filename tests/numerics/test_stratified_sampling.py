import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cfjax.numerics.random import normal_rows
from cfjax.numerics.stratified_sampling import Strata
from tests.tiers import ci

KEY, ROWS, ANTENNAS = jax.random.key(5), np.arange(500), 2


def uniforms(half, first, draws):
    """exp(−|z|²), [row, draw, antenna and entry]."""

    @jax.jit
    def drawn(key):
        z = normal_rows(key, ROWS, (draws * ANTENNAS, 2, 3), first * ANTENNAS)
        return z, Strata(half, ANTENNAS).scale(key, ROWS, first * ANTENNAS, z[:, :, 0], z[:, :, 1])

    z, scale = jax.device_get(drawn(KEY))
    return np.exp(-np.array((z**2).sum(2) * scale**2, float) / 2).reshape(len(ROWS), draws, -1)


@pytest.mark.parametrize("half", [ci(1), 6, ci(7)])
def test_each_half_visits_every_stratum_and_every_draw_is_exact(half):
    u = uniforms(half, 0, 2 * half)
    for own in u[:, :half], u[:, half:]:
        middles = (np.arange(half) + 0.5)[:, None]
        assert abs(np.sort(own, axis=1) * half - middles).max() < 0.5 + 1e-5
    for draw in 0, -1:
        assert stats.kstest(u[:, draw].ravel(), "uniform").pvalue > 0.001
    # Entries, antennas and halves are independent.
    columns = np.concatenate([u[:, 0], u[:, half]], axis=1)
    assert abs(np.corrcoef(columns.T) - np.eye(12)).max() < 4 / len(ROWS) ** 0.5
    assert_allclose(uniforms(half, 1, half), u[:, 1 : half + 1], atol=1e-6)
