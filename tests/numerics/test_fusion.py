"""`stored` changes where kernels end, and nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from cfjax.numerics import blocks
from cfjax.numerics.fusion import stored

X = np.linspace(1, 2, 12).reshape(3, 4)


def kernels(function):
    return jax.jit(function).lower(X).compile().as_text().count(" fusion(")


def test_a_cpu_ends_a_kernel_there_and_a_gpu_does_not():
    assert kernels(lambda x: (x * x + 1) * x + 1) == 1
    assert kernels(lambda x: stored(x * x + 1) * x + 1) == 2
    assert kernels(jax.vmap(lambda x: stored(x * x + 1) * x + 1)) == 2
    with blocks.widened(2**20):
        assert kernels(lambda x: stored(x * x + 1) * x + 1) == 1


def test_values_and_gradients_pass_through():
    assert_allclose(stored(jnp.asarray(X)), X)
    assert_allclose(jax.vmap(stored, 1)(X), X.T)
    assert_allclose(jax.jit(jax.grad(lambda x: (stored(x * x) * x).sum()))(X), 3 * X**2)
