"""The compiled loop and the library's product against complex NumPy."""

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from cfjax.numerics import blocks, gram


def product(real, imaginary, weights):
    return gram.weighted_gram_function(real, imaginary)(weights)


def example(*shape):
    rng = np.random.default_rng(0)
    return *rng.normal(size=(2, *shape)), rng.uniform(size=shape[:-1])


def expected(real, imaginary, weights):
    columns = real + 1j * imaginary
    matrix = columns.conj().mT @ (weights[..., None] * columns)
    return matrix.real + matrix.imag


@pytest.mark.parametrize(
    ("rows", "order", "block_bytes", "looped"),
    [
        (1, 24, 0, True),
        (30, 37, 0, True),
        (4100, 64, 0, True),
        (30, 23, 0, False),
        (30, 65, 0, False),
        (30, 37, 2**20, False),
    ],
)
def test_a_cpu_loops_at_middling_orders_and_all_agree(rows, order, block_bytes, looped):
    arrays = example(rows, order)
    with blocks.with_block_bytes(block_bytes):
        lowered = jax.jit(product).lower(*arrays)
    assert ("dot_general" not in lowered.as_text()) == looped
    assert_allclose(lowered.compile()(*arrays), expected(*arrays), atol=1e-10)


def test_batches_of_draws_and_of_weights():
    real, imaginary, _ = example(30, 7, 40)
    weights = example(5, 7, 1)[2]
    found = jax.jit(jax.vmap(jax.vmap(product, (0, 0, None)), (None, None, 0)))
    assert_allclose(
        found(real, imaginary, weights), expected(real, imaginary, weights[:, None]), atol=1e-12
    )


@pytest.mark.ci
def test_the_loop_has_its_derivatives():
    check_grads(jax.jit(jax.vmap(product)), example(2, 5, 24), 2, eps=1e-5)
