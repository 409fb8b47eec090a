"""Channels, estimators, layouts and gains that are the user's own, or a file's."""

from types import SimpleNamespace

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError
from cfjax.experiment.setup import catalog
from cfjax.experiment.setup.functions import Functions
from cfjax.files.site.draws import DrawFile
from cfjax.files.site.source import Source
from cfjax.network.fading import facts
from cfjax.processing.data.traits import traits_of
from cfjax.schemes import on_host
from cfjax.settings import ArrayFile
from tests.commands import compose, job, refusal
from tests.network.fading import literal as ours
from tests.network.fading.literal import LOCAL, SMALL
from tests.reference import rician, signals
from tests.reference import user_centric as literal
from tests.reference.model import complex_normal
from tests.tiers import by_tier, exhaustive

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")


def rayleigh(site, key):
    beta = jnp.repeat(site.beta, site.antennas, axis=0)
    return jnp.sqrt(beta) * jax.random.normal(key, beta.shape, complex)


def together(site, key):
    """A device's links all share most of their fading, each with a phase shift of its own."""
    beta, (first, second) = jnp.repeat(site.beta, site.antennas, axis=0), jax.random.split(key)
    shifts = jnp.exp(1j * jnp.arange(beta.size).reshape(beta.shape) ** 2)
    common = jnp.sqrt(beta) * shifts * jax.random.normal(first, beta.shape[1:], complex)
    return 0.9 * common + 0.436 * rayleigh(site, second)


def measured(n, link, name, rng):
    """Send symbols through the true channels, to a decoder that knows only the mean gains."""
    # Each draw carries several symbols, since zero forcing's outputs have heavy tails.
    n = SimpleNamespace(**vars(n) | {key: getattr(n, key).repeat(8, 0) for key in ("H", "H_hat")})
    V, (draws, _, K, _) = ours.combiners(n, name), n.H.shape
    sent, H = signals.symbols(rng, draws, K), literal.stacked(n.H)
    if link == "downlink":
        signal = np.einsum(
            "dka,dia,di->dk", H.conj(), literal.stacked(ours.precoders(n, name, V)), sent
        )
        return np.log2(1 + signals.measured_sinr(signal + complex_normal(rng, draws, K), sent))
    if name in LOCAL:
        V = V * rician.joint_lsfd(V, n.H, n.D, n.x, LOCAL[name])[1][:, :, None]
    y = np.einsum("dka,dk->da", H, np.sqrt(n.x) * sent) + complex_normal(rng, draws, H.shape[2])
    return np.log2(
        1 + signals.measured_sinr(np.einsum("dka,da->dk", literal.stacked(V).conj(), y), sent)
    )


@pytest.mark.slow
def test_aps_that_fade_together_are_decoded_together():
    keys = SMALL | {"draws": 60, "channels": {"kind": together}}
    scenario = cfjax.Scenario("user_centric_uplink", **keys)
    network = scenario.network(2)
    expected = ours.plain_rate(ours.of(network), "uplink", "lp_mmse")
    # Our variances are the unbiased ones, which are larger by one part in the draws.
    assert_allclose(scenario.evaluate(network, "lp_mmse").rate, expected, 1 / 60)


@pytest.mark.parametrize(
    ("link", "name"),
    by_tier(
        [
            (link, name)
            for link, names in {"uplink": ["mr", "small_cell"], "downlink": []}.items()
            for name in [*names, "mmse", "p_mmse", "p_rzf", *LOCAL]
        ],
        in_ci=[("downlink", "local_mr")],
    ),
)
def test_aps_that_fade_together_give_the_rates_of_the_actual_signals(link, name):
    scenario = cfjax.Scenario(
        f"user_centric_{link}", **SMALL, draws=10_000, channels={"kind": together}
    )
    network = scenario.network(2)
    n, rate = ours.of(network), scenario.evaluate(network, name).rate
    assert_allclose(rate, ours.plain_rate(n, link, name), 2e-4)  # our variance is the unbiased one
    assert_allclose(rate, measured(n, link, name, np.random.default_rng(0)), 0.02, 0.02)


@pytest.mark.exhaustive
def test_rayleigh_fading_as_a_function_or_a_file_gives_rayleighs_numbers():
    keys = SMALL | {
        "draws": 6000,
        "networks": 1,
        "schemes": ["local_mmse", "mmse"],
        "uplink.bound": "hardening",
    }
    variants = {"built_in": {}, "function": {"channels": {"kind": rayleigh}}}
    data = cfjax.run(**keys, variants=variants, save_inputs=True)
    expected = data.rate.values[:2]
    assert_allclose(data.rate.values[2:], expected, 0.04, 0.02)

    beta = data.beta.values[0][:, None]
    np.save("draws.npy", np.sqrt(beta) * complex_normal(np.random.default_rng(0), 6000, 4, 2, 4))
    from_file = cfjax.run(
        **{x: keys[x] for x in keys if x not in ("side_m", "draws")}, channels={"path": "draws.npy"}
    )
    assert from_file.attrs["draws"] == 6000
    assert_allclose(from_file.rate, expected, 0.04, 0.02)


@pytest.mark.slow
def test_a_files_draws_meet_the_estimators_as_they_are(capsys):
    rng = np.random.default_rng(1)
    g = 1e-5 * complex_normal(rng, 2, 14, 3, 2, 5) * rng.uniform(0.3, 1, (2, 1, 3, 2, 5))
    np.save("draws.npy", g)
    keys = {"channels": {"path": "draws.npy"}, "tau": 2, "K": 4, "draws": 7, "fresh_draws": True}
    scenario = cfjax.Scenario(**keys)
    assert "The gains and correlations are the means over the draws" in capsys.readouterr().err
    network = scenario.network(1)
    n, H = ours.of(network), g[1].mT[:, :, np.array(network.channel.devices)]
    assert_allclose(n.H, H[:7], 1e-15)
    assert_allclose(
        jax.jit(lambda x: x.draws.fresh().with_channels().all().g)(network),
        H[7:].mT.reshape(7, 6, 4),
    )

    y = (
        np.array(network.draws.estimator.transmit_pilots(network.draws.key, 7)[1])
        .reshape(7, 3, 2, 2)
        .mT
    )
    assert np.var(y - np.sqrt(2 * n.rho) * (n.pilots @ n.H)) == pytest.approx(1, abs=0.3)
    A = literal.estimator(np.einsum("dmka,dmkb->mkab", H, H.conj()) / 14, n.pilots, n.rho).A
    # Normals are drawn in float32. After JAX 0.9, their last bit can differ under `jit`.
    atol = 0 if jax.__version_info__ < (0, 10) else 1e-6 * abs(n.H).mean()
    assert_allclose(n.H_hat, rician.estimate(A, y, n.pilots, n.rho), 1e-8, atol)
    other = ours.of(cfjax.Scenario(**keys, estimator="least_squares").network(1))
    assert_allclose(other.H_hat, rician.least_squares(y, n.pilots, n.rho), 1e-10, atol)
    assert_allclose(
        other.C,
        np.einsum("dmka,dmkb->mkab", *(f(n.H - other.H_hat) for f in (np.array, np.conj))) / 7,
        1e-9,
    )


@pytest.mark.ci
def test_a_scheme_has_its_own_estimator_in_jax_or_on_the_host():
    def projection(network, y):
        return y @ network.pilots.conj() / (2 * network.rho_p) ** 0.5

    kinds = {"mmse": "mmse", "traced": projection, "plain": on_host(projection)}
    custom = {name: {"scheme": "mr_bound", "estimator": kind} for name, kind in kinds.items()}
    keys = SMALL | {"draws": 4000, "networks": 1, "estimator": "least_squares"}
    rate = cfjax.run(
        **keys, schemes=["mr_bound"], custom={f"by_{x}": custom[x] for x in custom}
    ).rate
    least, mmse, traced, plain = rate.values
    assert_allclose(plain, traced, 1e-9)
    assert_allclose(least, traced, 0.03, 0.01)  # only least_squares is known to be local
    assert_allclose(
        mmse[0],
        cfjax.Scenario(**SMALL).evaluate(cfjax.Scenario(**SMALL).network(0), "mr_bound").rate,
    )
    assert mmse.sum() > 1.05 * least.sum()


@pytest.mark.ci
def test_layouts_propagation_and_channels_in_jax_or_on_the_host():
    def line(site):
        return np.arange(4.0)[:, None] * np.array([30, 0, 1]) + site.number

    def beside(site):
        return site.ap_positions + np.array([0, 140])

    def law(site):
        return 1e-7 / (site.distances**2 + site.ap_heights[:, None] ** 2)

    def channel(site, key):
        return site.beta.repeat(2, axis=0) ** 0.5 * (1 + 0j)

    def rules(wrap):
        keys = {
            "ap_layout": line,
            "device_layout": beside,
            "propagation.model": law,
            "channels.kind": channel,
        }
        return SMALL | {"draws": 2} | {key: wrap(rule) for key, rule in keys.items()}

    data = cfjax.run(**rules(on_host), networks=2, schemes=["mr"], save_inputs=True)
    assert_allclose(data.beta[1, 2, 2], 1e-7 / (10**2 + 3**2))  # 140 m is 10 m on the torus
    scenario = cfjax.Scenario(**rules(lambda rule: rule))
    assert_allclose(scenario.evaluate(scenario.network(1), "mr").rate, data.rate[0, 1], 1e-7)
    moved = scenario.network(1, ap_positions=data.ap_positions.values[1])
    assert_allclose(moved.beta[::2], data.beta[1], 1e-12)  # they keep the layout's heights

    plain = cfjax.Scenario(**SMALL, propagation={"model": on_host(law)})
    with pytest.raises(InputError, match="law has no gradient: it runs on the host"):
        jax.grad(lambda aps: plain.network(0, ap_positions=aps).beta.sum())(np.ones((4, 2)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels.kind": lambda site, key: site.beta}, r"of shape \[8, 4\]"),
        ({"channels.kind": lambda site, key: jnp.ones((8, 4))}, "It must include the gain"),
        ({"channels.kind": lambda site, key: jnp.full((8, 4), jnp.nan)}, "returned NaN"),
        ({"channels.kind": lambda site: 0}, "must take site, key"),
        ({"estimator": lambda network, y: y}, r"must return ĝ as an array of shape \[8, 4\]"),
        ({"propagation.model": lambda site: -site.distances}, "below 0 or above 1"),
        ({"ap_layout": lambda site: jnp.ones((4, 3))}, r"shape \[4, 2\]"),
    ],
)
def test_faulty_functions(keys, message):
    with pytest.raises(InputError, match=message):
        cfjax.Scenario(**SMALL, **keys).network(0)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("key", "rule"),
    [
        exhaustive("channels.kind", lambda c: lambda site, key: c * rayleigh(site, key)),
        exhaustive(
            "estimator", lambda c: lambda network, y: y[:, :1] + c * y @ network.pilots.conj()
        ),
        ("device_layout", lambda c: lambda site: site.ap_positions + c),
    ],
)
def test_an_edit_is_noticed_on_resuming_and_by_the_cache(key, rule):
    keys = SMALL | {"N": 1, "draws": 2, "networks": 1, "schemes": ["mr"], "out": "run"}
    before = cfjax.run(**keys, **{key: rule(1.0)})
    with pytest.raises(InputError, match="has changed"):
        cfjax.run(**keys, **{key: rule(9.0)})
    assert (cfjax.run(**keys, **{key: rule(9.0)}, overwrite=True).rate != before.rate).any()


def test_a_new_channel_or_rule_is_safe_by_default():
    s = job("schemes=[mr]", "channels.kind=numpy.add").settings
    assert (
        facts.satisfied_by(s) == facts.satisfied_by(job().settings, "some.estimator") == frozenset()
    )
    stages = catalog.built_in()
    entries = str([compose().catalog, stages["uplink"]["power"], stages["downlink"]["power"]])
    for target in {x.partition("'")[0] for x in entries.split("'_target_': '")[1:]}:
        assert traits_of(Functions().find("", target)[0]).needs is not None, target
    keys = "experiment=downlink", "channels.kind=numpy.add", "schemes=[lp_mmse+max_min]"
    assert "needs SINR coefficients" in refusal(*keys)


def test_formats_and_axes_give_the_same_draws():
    g = 1e-5 * complex_normal(np.random.default_rng(0), 5, 3, 2, 4)
    np.save("plain.npy", g)
    np.savez("turned.npz", g=g.transpose(3, 1, 2, 0))
    scipy.io.savemat("old.mat", {"g": g})
    with h5py.File("labelled.h5", "w") as file:
        file["g"] = g.transpose(1, 2, 3, 0)
        for dimension, label in zip(
            file["g"].dims, ["ap", "antenna", "ue", "subcarrier"], strict=True
        ):
            dimension.label = label
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["g"] = np.rec.fromarrays([g.T.real, g.T.imag], names="real,imag")
    with open("new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3")
    axes = {"turned.npz": ["device", "ap", "antenna", "draw"]}
    files = {}
    for path in "plain.npy", "turned.npz", "old.mat", "labelled.h5", "new.mat":
        files[path] = DrawFile(source := Source("channels", ArrayFile(path, axes=axes.get(path))))
        assert_allclose(files[path](0, 3, 3), g[[3, 4, 4]].reshape(3, 6, 4), 1e-15)
        assert bool(source.warnings) == path.endswith(".mat")
    assert len({file.fingerprint for file in files.values()}) == 1
    np.save("plain.npy", g[:4])
    assert np.isnan(files["plain.npy"](0, 0, 2)).all()


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda g: g, "draws=6", "needs 6 draws, but channels.path has 5"),
        (lambda g: g, "draws=3 fresh_draws=true", "needs 6 draws"),
        (lambda g: g, "M=2", "M=2, but channels.path has 3 APs"),
        (lambda g: g, "fading.line_of_sight=always", "hold any line of sight"),
        (lambda g: g, "schemes=[max_min]", "does not hold under draws from a file"),
        (lambda g: g[:, :, 0], "", "its shape [5, 3, 4] does not fit"),
        (lambda g: g[:0], "", "does not fit"),
        (
            lambda g: np.where(np.arange(4) == 2, np.nan, g),
            "",
            "NaN or infinity in draw 0 of network 0, at AP 0 and device 2",
        ),
        (lambda g: g * 1e5, "", "not normalised"),
        (lambda g: g * abs(g) * 1e-2, "", "with the path loss in them"),
        (lambda g: 20 * np.log10(abs(g)), "", "it holds real numbers"),
        (lambda g: 0 * g, "", "only zeros"),
    ],
)
def test_faulty_files(change, keys, message):
    np.save("g.npy", change(1e-5 * complex_normal(np.random.default_rng(0), 5, 3, 2, 4)))
    assert message in refusal("channels.path=g.npy", "schemes=[mr]", *keys.split())
