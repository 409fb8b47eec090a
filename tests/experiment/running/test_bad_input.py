from pathlib import Path

import numpy as np
import pytest

from cfjax import InputError
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.setup import key_checks, schema
from cfjax.settings import TrainSettings
from tests.commands import (
    TINY,
    command_refusal,
    compose,
    finish,
    job,
    refusal,
    start,
    succeed,
    write,
)
from tests.tiers import ci


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("M=2.5", "M=2.5 must be a whole number"),
        ("power_model.device_efficiency=0", "device_efficiency=0.0 must be above 0 and at most 1"),
        ("experiment=downlink +custom.x={scheme:local_mr,sinr:exakt}", "sinr=exakt"),
        ("M=null", "M=null must be a whole number"),
        ("wrap=maybe", "wrap=maybe must be true or false"),
        ("side_m=wide", "side_m=wide must be a number"),
        ("custom=3", "custom must be a mapping"),
        ("origin_m=[[1],2]", "origin_m=[1] must be a number"),
        ("M=???", "M has no value"),
        ("radio.uplink_mw=-1", "radio.uplink_mw=-1.0 must be above 0"),
        ("side_m=nan", "side_m=nan must be a finite number"),
        ("schemes=[maxmin]", "Did you mean max_min?"),
        ("schemes=[]", "schemes is empty"),
        ("networks=1.5e0", "networks=1.5 must be a whole number"),
        ("+netwroks=3", "Did you mean networks?"),
        ("+radio.pilots_mw=3", "Did you mean radio.pilot_mw?"),
        ("+target_rate=3", "uplink.target_rate or downlink.target_rate?"),
        ("+catalog.uplink.max_min.toll=1", "toll"),
        ("precision=half", "Choose from: float64, float32"),
        ("propagation.model=free", "Choose from: three_slope"),
        ("M=1000000000000 K=100000", "cannot fit"),
        ("experiment=downlink M=40960 K=1024 tau=10", "leave out of schemes max_min"),
        ("draws=100000000", "must be at most 26843545"),
        (
            "schemes=[rm1+max_min]",
            "rm1+max_min is not supported: max_min works on SINR coefficients",
        ),
        ("schemes=[mr+target_rm]", "mr+target_rm is not supported: target_rm is derived for mmse"),
        ("schemes=[mr+maxmin]", "maxmin is not a power rule of the uplink"),
        ("schemes=[max_min+mr]", "max_min is not a processing of the uplink"),
        ("schemes=[mr+]", "nothing is not a power rule"),
        ("experiment=downlink schemes=[rm1+max_min]", "rm1 is not a processing of the downlink"),
        ("schemes=[mmse+max_min] draws=1", "Scheme mmse+max_min: its hardening bound averages"),
        ("+custom.x={scheme:mr+fractional,exponnent:1}", "exponnent"),
        ("+catalog.uplink.full_power.receiver=zf", "receiver=zf is not known"),
        ("pilots.assignment=greddy", "Choose from: random, greedy"),
        ("save_link_powers=true", "is for the downlink"),
        ("schemes=[mr+max_min] uplink.drop=1", "belong to the paper's schemes"),
        ("experiment=downlink downlink.rate_weights=[1]", "must list K=16"),
        ("clusters.kind=per_pilot", "needs devices that share pilots"),
        ("clusters.kind=best", "Choose from: all, per_pilot, cells, strongest"),
        ("clusters.count=3", "belongs to clusters.kind=strongest"),
        (
            "clusters.kind=strongest",
            "Scheme max_min_rm uses a formula that does not hold under clusters",
        ),
        ("N=2 fading.correlation=local_scattering schemes=[rm1]", "under spatial correlation"),
        ("fading.correlation=local_scattering gains.path=site.npy gains.unit=linear", "angles"),
        ("uplink.bound=genie", "Scheme max_min: it chooses its powers on the standard bound"),
        ("uplink.bound=genie schemes=[rm1]", "rm1 has no bound=genie"),
        ("+custom.x={scheme:lp_mmse,decoding:best}", "decoding=best is not known"),
        ("+custom.x={scheme:mmse,decoding:none}", "decoding"),
        ("+custom.x={scheme:mmse,clusters:per_pilot}", "Choose from: all"),
        ("experiment=downlink schemes=[p_mmse+uniform_nn]", "is derived for local_mr"),
        ("experiment=fig7 schemes=[lp_mmse]", "downlink.sinr=orthogonal is (38)"),
        ("uplink.drop=40", "below K=40"),
        ("uplink.rate_weights=[1,2]", "must list K=40"),
        ("pilots.assignment=greedy", "needs pilots.kind=orthogonal"),
        ("experiment=fig6 side_m=500", "Set variants.small.side_m or"),
        ("+variants.big.K=3", "a variant may set only"),
        ("experiment=downlink downlink.model=none.h5", "no model file none.h5"),
        ("gains.path=none.npy gains.unit=dB", "no such file"),
        ("gains.path=site.npy", "gains.unit is needed"),
        ("gains.path=site.npy gains.unit=linear M=9", "M=9, but gains.path has 4 APs"),
        ("gains.path=site.npy gains.unit=linear K=9", "has 3 devices"),
        ("gains.path=site.npy gains.unit=linear networks=9", "has 2 networks"),
        ("gains.path=site.npy gains.unit=linear gains.axes=[ap,ue]", "must list ap, device"),
        ("ap_positions.path=far.npy", "outside the square"),
    ],
)
def test_one_message_before_any_compiling(overrides, message):
    np.save("site.npy", np.full((2, 4, 3), 1e-10))
    np.save("far.npy", [[0, 0], [5000, 0]])
    assert message in refusal(*overrides.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("M=0", "M=0 must be at least 1"),
        ("~M", "M has no value"),
        ("netwroks=3", "Did you mean networks?"),
        ("radio=3", "radio is a section"),
        (
            "experiment=fig5",
            "Choose from: architectures, cellular, downlink, energy, factory, fig1",
        ),
        ("M=1,2", "multirun"),
        ("-m M=1,2 --cfg job", "-m and --cfg cannot be combined"),
        ("--cfg=job --info", "--cfg and --info cannot be combined"),
        ("M=[", "KEY=VALUE"),
        ("M=${nothing}", "M: Interpolation key 'nothing' not found"),
        ("M=10000000 K=1000", "GB is free"),
        ("setup=a", "setup belongs to the user-centric presets"),
        ("out=site.npy/run", "site.npy"),
        ("-cd . experiment=broken", "not valid YAML"),
    ],
)
def test_the_command_ends_with_one_line(arguments, message, monkeypatch):
    monkeypatch.setattr(Engine, "compile", None)
    write({"site.npy": "", "experiment/broken.yaml": "M: [1\nK: 2"})
    last = command_refusal(*arguments.split()).splitlines()[-1]
    assert last.startswith("error: ")
    assert message in last


@pytest.mark.slow
def test_a_real_process_prints_one_line_and_fails():
    assert finish(start("cfjax", "M=0")) == (1, "error: M=0 must be at least 1.\n")
    code, text = finish(start("cfjax", "--help"))
    assert code == 0
    assert all(path.stem in text for path in Path(__file__).parents[3].glob("configs/experiment/*"))


def test_training_keys_are_checked():
    assert "hidden=[4, 0] must be at least 1" in command_refusal(
        "hidden=[4,0]", program="cfjax-train"
    )
    assert "need Rayleigh" in command_refusal("propagation.model=3gpp_umi", program="cfjax-train")
    assert "Did you mean samples?" in command_refusal("+sample=3", program="cfjax-train")


def test_where_cvxpylayers_is_not_installed(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda *_: None)
    settings = schema.parse(compose("fine_tune.method=cvxpylayers", name="train"), TrainSettings)
    with pytest.raises(InputError, match=r"Use fine_tune\.method=envelope"):
        key_checks.complete_and_check(settings)


def test_a_file_sets_the_sizes_that_the_user_left_out():
    np.save("site.npy", np.full((2, 4, 3), 1e-10))
    s = job("gains.path=site.npy", "gains.unit=linear").settings
    assert (s.networks, s.M, s.K, s.tau) == (2, 4, 3, 40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "body", "message"),
    [
        ("uplink", "2 * jnp.ones(3)", "0 ≤ eta ≤ 1"),
        ci("uplink", "jnp.ones(3) * jnp.nan", "are NaN"),
        ci("downlink", "1 / network.gamma", "(eta * gamma).sum(1) ≤ 1"),
        ("uplink", "jnp.ones(6)", "of shape [3] or [2, 3], but returned float64 of shape [6]"),
        ci("uplink", "None", "returned NoneType"),
        ("uplink", "1 if network.beta.sum() > 0 else 0", "cannot be traced at"),
        ("uplink", "np.asarray(network.beta)", "line 4"),
        ci("uplink", "network.gains", "AttributeError"),
        ("uplink", "(", "SyntaxError"),
    ],
)
def test_faulty_user_schemes(link, body, message, tmp_path, monkeypatch):
    module = f"scheme_{abs(hash(body))}"
    source = f"import jax.numpy as jnp\nimport numpy as np\ndef mine(network):\n    return {body}\n"
    Path(f"{module}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    keys = f"link={link}", f"+custom.mine._target_={module}.mine", "networks=2", "out=run"
    error = command_refusal(*TINY, *keys)
    assert "Scheme mine" in error
    assert message in error
    assert not Path("run/results.h5").exists()


@pytest.mark.slow
def test_unconverged_networks_are_counted_and_explained():
    keys = "schemes=[max_min_rm]", "uplink.max_iterations=1", "networks=3", "out=run"
    ended = succeed("cfjax", *TINY, *keys)
    assert ended.out.splitlines()[-3].split()[-1] == "3"
    assert "max_min_rm, 3 of 3 networks: stopped before reaching the tolerance" in ended.err
