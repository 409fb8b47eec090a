import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32
from scipy import stats

from cfjax.numerics import random

KEY = jax.random.key(2**31 + 7)


def test_cipher_equals_the_one_in_jax():
    counters = jnp.asarray(np.random.default_rng(0).integers(2**32, size=200, dtype=np.uint32))
    ours = jnp.concatenate(random.threefry(KEY, counters[:100], counters[100:]))
    assert ours.tolist() == threefry_2x32(jax.random.key_data(KEY), counters).tolist()


def test_normals_are_normal_independent_and_tied_to_their_row():
    draws = np.asarray(random.normal(KEY, (8, 50_000), float))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef([*draws[:, 1:], draws[0, :-1]]) - np.eye(9)).max() < 0.02
    assert np.array_equal(random.normal_rows(KEY, jnp.array([5]), (50_000,))[0], draws[5])


def test_normals_are_the_quantiles_of_their_uniforms():
    rows, shape = jnp.arange(4), (250_000,)
    uniform = np.asarray(random.uniform_rows(KEY, rows, shape))
    normal = np.asarray(jax.jit(lambda: random.normal_rows(KEY, rows, shape))())
    assert (abs(normal) > 3).sum() > 2000  # the tails have a polynomial of their own
    assert np.abs(normal / stats.norm.ppf(uniform.astype(float)) - 1).max() < 7e-6
