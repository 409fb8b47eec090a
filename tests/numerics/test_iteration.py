import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

from cfjax.numerics.iteration import NextPoints, fixed_point

ROOT = 0.7390851332151607  # of cos x = x


def solve(guess, memory):
    def step(x, _):
        return NextPoints(jnp.cos(x), guess(x)), x, jnp.abs(jnp.cos(x) - x).max()

    return fixed_point(
        step, jnp.zeros(1), jnp.zeros(1), tol=1e-9, max_iterations=200, memory=memory
    )


def test_a_good_guess_is_followed():
    newton = solve(lambda x: x + (jnp.cos(x) - x) / (1 + jnp.sin(x)), 0)
    assert newton.status == 0
    assert newton.iterations <= 6 < solve(jnp.cos, 0).iterations


@pytest.mark.parametrize("memory", [0, 4])
@pytest.mark.parametrize(
    "guess",
    [lambda x: x / 2 + 1, lambda x: 1 - jnp.round(x), lambda x: x * jnp.nan],
    ids=["stalls", "oscillates", "fails"],
)
def test_a_bad_guess_only_costs_steps(guess, memory):
    end = solve(guess, memory)
    assert end.status == 0
    assert_allclose(end.carry, ROOT, rtol=1e-8)
