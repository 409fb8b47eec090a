"""The hints change where kernels end, and nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from cfjax.numerics import blocks, hermitian
from cfjax.numerics.fusion import materialise

X = np.linspace(1, 2, 12).reshape(3, 4)


@pytest.fixture(autouse=True)
def _on_the_cpu():
    with jax.default_device(jax.devices("cpu")[0]), blocks.with_block_bytes(0):
        yield


def kernels(function):
    return jax.jit(function).lower(X).compile().as_text().count(" fusion(")


def test_a_cpu_ends_a_kernel_there_and_a_gpu_does_not():
    assert kernels(lambda x: (x * x + 1) * x + 1) == 1
    assert kernels(lambda x: materialise(x * x + 1) * x + 1) == 2
    assert kernels(jax.vmap(lambda x: materialise(x * x + 1) * x + 1)) == 2
    with blocks.with_block_bytes(2**20):
        assert kernels(lambda x: materialise(x * x + 1) * x + 1) == 1


def test_values_and_gradients_pass_through():
    assert_allclose(materialise(jnp.asarray(X)), X)
    assert_allclose(jax.vmap(materialise, 1)(X), X.T)
    assert_allclose(jax.jit(jax.grad(lambda x: (materialise(x * x) * x).sum()))(X), 3 * X**2)


def gram_matrices(*shape):
    roots = np.random.default_rng(0).normal(size=(*shape, shape[-1], 2)) @ [1, 1j]
    return roots.conj().mT @ roots


@pytest.mark.parametrize(
    ("shape", "hinted"),
    [((3,), False), ((64,), True), ((2, 64), True), ((5, 4, 20), True), ((9, 5, 40), False)],
)
def test_the_inverse_is_one_kernel_only_while_its_whole_batch_is_small(shape, hinted):
    matrices, invert = gram_matrices(*shape), lambda x: hermitian.shifted_inverse(x)[0]
    for _ in shape[1:]:
        invert = jax.vmap(invert)
    lowered = jax.jit(invert).lower(hermitian.pack(matrices))
    assert ("xla_cpu_small_call" in lowered.as_text()) == hinted
    expected = hermitian.pack(np.linalg.inv(np.eye(shape[-1]) + matrices))
    assert_allclose(lowered.compile()(hermitian.pack(matrices)), expected, atol=1e-12)


def test_the_inverse_has_its_derivatives():
    invert = jax.jit(jax.vmap(hermitian.shifted_inverse))
    check_grads(invert, [hermitian.pack(gram_matrices(2, 12))], 1, eps=1e-6)


@pytest.mark.parametrize(
    ("order", "block_bytes"), [(1, 0), (15, 0), (42, 0), (64, 0), (65, 0), (9, 2**20)]
)
def test_one_column_of_the_inverse_keeps_the_digits_of_weak_and_strong_devices(order, block_bytes):
    scale = np.logspace(-9, 6, order)
    matrix = (gram_matrices(order) + np.eye(order)) * scale * scale[:, None]
    with blocks.with_block_bytes(block_bytes):
        columns = jax.jit(jax.vmap(hermitian.shifted_inverse_column, (None, 0)))
        x, x_kk, complement = columns(hermitian.pack(matrix), np.arange(order))
    root = np.sqrt(1 + np.diag(matrix).real)
    scaled = np.linalg.inv((np.eye(order) + matrix) / root / root[:, None])
    inverse = scaled / root / root[:, None]
    assert_allclose(x.T * root * root[:, None], scaled, atol=1e-9)
    assert_allclose(x_kk, np.diag(inverse).real, rtol=1e-9)
    assert_allclose(complement, np.diag(inverse @ matrix).real, rtol=1e-7)


@pytest.mark.ci
def test_the_column_has_its_derivatives():
    column = jax.jit(jax.vmap(lambda packed: hermitian.shifted_inverse_column(packed, 3)))
    check_grads(column, [hermitian.pack(gram_matrices(2, 18))], 2, eps=1e-5, atol=1e-4)
