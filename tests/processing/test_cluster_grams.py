"""Each cluster's Gram matrix, by the loop and by the library, against complex NumPy."""

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from cfjax.numerics import blocks, small_matrices
from cfjax.processing.sinr.cluster_grams import gathered_grams
from tests.reference.model import complex_normal
from tests.tiers import ci


def example(M, N, K):
    """The first device has all APs, and the last none."""
    rng = np.random.default_rng(0)
    clusters = rng.uniform(size=(M, K)) < 0.4
    clusters[:, 0], clusters[:, -1] = True, False
    roots = complex_normal(rng, M, K, N, N)
    return clusters, roots @ roots.conj().mT, complex_normal(rng, M, N, K)


def grams(clusters, weights, channels):
    return gathered_grams(clusters, weights)(small_matrices.to_parts(channels))


@pytest.mark.parametrize(
    ("M", "N", "K", "block_bytes", "looped"),
    [
        (3, 1, 2, 0, True),
        ci(4001, 1, 64, 0, True),
        (7, 2, 9, 0, True),
        (7, 3, 9, 0, True),
        (70, 4, 64, 0, True),
        (7, 4, 65, 0, False),
        (29, 5, 9, 0, False),
        (70, 1, 9, 2**24, False),
    ],
)
def test_a_cpu_loops_over_small_aps_and_all_agree(M, N, K, block_bytes, looped):
    clusters, weights, h = arrays = example(M, N, K)
    with blocks.with_block_bytes(block_bytes):
        lowered = jax.jit(grams).lower(*arrays)
    assert ("dot_general" not in lowered.as_text()) == looped
    weighted = clusters.T[:, :, None, None] * (weights.swapaxes(0, 1) @ h)
    expected = h.reshape(-1, K).conj().T @ weighted.reshape(K, -1, K)
    assert_allclose(lowered.compile()(*arrays), expected.real + expected.imag, atol=1e-9)


def test_the_loop_has_its_derivative_in_a_batch():
    clusters, weights, h = example(7, 2, 5)
    batched = jax.jit(jax.vmap(lambda A, x: grams(clusters, A, x), (None, 0)))
    check_grads(batched, (weights, np.stack([h, 2j * h])), 1, modes=["fwd"], eps=1e-5)
