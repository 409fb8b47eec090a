"""Keys as a shell passes them, and warnings about those that can hardly be meant."""

import re
import shutil
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cfjax
from cfjax.experiment.commands.arguments import for_hydra
from cfjax.experiment.setup.job_setup import parse_settings
from tests.commands import TINY, compose, job, refusal, succeed
from tests.networks import DATA


def parsed(*words):
    return OverridesParser.create().parse_override(for_hydra(list(words))[0])


@settings(max_examples=200)
@given(st.text("a1 ()[]{},&=ö'._-:/+#", min_size=1).map(lambda text: f"a{text}.csv"))
@example("1.10")
@example("2026_12_20")
@example("true")
@example("[a]")
@example("C:\\data (1)\\")
def test_a_path_reaches_hydra_as_typed(path):
    assert parsed(f"out={path}").value() == parsed("-m", f"out={path}").value() == path


def test_what_hydra_understands_keeps_its_meaning():
    assert parsed("out=null").value() is None
    assert parsed("out='a b'").value() == "a b"
    swept = parsed("-m", "gains.path=a (1).csv,b.csv").sweep_string_iterator()
    assert list(swept) == ["'a (1).csv'", "'b.csv'"]
    Path("a,b.csv").touch()
    assert not parsed("-m", "gains.path=a,b.csv").is_sweep_override()


def test_a_run_with_awkward_words():
    shutil.copy(DATA / "inputs/Messung_Köln.csv", "a, b & c=[ö] (1).csv")
    keys = "gains.path=a, b & c=[ö] (1).csv", "--config-dir", ".", "gains.unit=dB", "tau=4"
    ended = succeed("cfjax", *keys, "draws=2", "networks=2e0", "schemes=mr", "out=1.10")
    assert Path("1.10/results.h5").exists()
    assert "read as 12 APs, 4 devices" in ended.err
    assert "Model: uplink; M=12; N=1; K=4; τ=4; gains from a file; Rayleigh fading;" in ended.out
    assert "warning" not in ended.err
    assert job(*for_hydra(["schemes=mr,mmse"])).settings.schemes == ["mr", "mmse"]


def test_version_and_link():
    for program in "cfjax", "cfjax-report", "cfjax-train":
        assert succeed(program, "--version").out == f"cfjax {cfjax.__version__}\n"
    assert "Use experiment=downlink" in refusal("link=downlink")


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("radio.carrier_mhz=3.5", "radio.carrier_mhz=3.5 looks like a mistake"),
        ("radio.bandwidth_mhz=20e6", "20 MHz is 20"),
        ("+variants.a.side_m=1", "1 km is 1000"),
        ("experiment=downlink uplink.target_rate=1", "uplink.target_rate has no effect"),
        ("experiment=downlink draws=100", "have a closed form"),
        ("experiment=downlink downlink.target_rate=2", "none of its schemes uses it"),
        ("schemes=[mr] uplink.target_rate=1", "none of its schemes uses it"),
        ("fresh_draws=true", "none of its schemes is fitted"),
        ("experiment=downlink variance_reduction=true", "have a closed form"),
        ("fresh_draws=true variance_reduction=true schemes=[mr+max_min]", None),
        (
            "access.population=50 access.missed=open_loop schemes=[mr]",
            "applies only to the schemes",
        ),
        (
            "access.population=50 access.missed=open_loop uplink.target_rate=1 schemes=[max_min]",
            None,
        ),
        ("radio.downlink_mw=1", "link=uplink"),
        ("gains.path=long.csv gains.unit=dB side_m=5", "side_m has no effect"),
        ("gains.variable=beta", "gains.path is not set"),
        ("propagation.shadowing=null", "For no shadowing, write none"),
        ("fading.azimuth_spread_deg=5", "needs fading.correlation"),
        ("uplink.target_rate=1 radio.carrier_mhz=3500 propagation.shadowing=none", None),
        ("experiment=downlink schemes=[target,lp_mmse] downlink.target_rate=2 draws=9", None),
        ("experiment=ngo2017 uplink.tol=1e-4 downlink.tol=1e-4", None),
        ("experiment=user_centric_uplink fading.azimuth_spread_deg=5", None),
    ],
)
def test_warnings(keys, warning, capsys):
    shutil.copy(DATA / "inputs/long.csv", ".")
    job(*keys.split())
    found = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning")]
    assert [warning in line for line in found] == [True] * bool(warning)


def test_a_key_that_a_users_entry_refers_to_has_an_effect(capsys):
    job(*TINY, "uplink.tol=0.5", "+custom.x={scheme:mr+fractional,exponent:${uplink.tol}}")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("scheme", "unread"),
    [("lp_mmse", {"centralized", "share"}), ("p_mmse", {"fractional"}), ("lp_mmse,p_mmse", set())],
)
def test_each_form_of_the_fractional_rule_reads_its_own_exponents(scheme, unread, capsys):
    keys = [f"downlink.{name}_exponent=0.3" for name in ("fractional", "centralized", "share")]
    job("experiment=user_centric_downlink", f"schemes=[{scheme}]", *keys)
    assert set(re.findall(r"(\w+)_exponent has no effect", capsys.readouterr().err)) == unread


@pytest.mark.parametrize("label", ["${M}", r"${\alpha}$, at ${x:y}", r"a\${M}"])
def test_a_label_on_the_command_line_stays_text(label):
    words = for_hydra([f"catalog.uplink.full_power.label={label}"])
    assert parse_settings(compose(*words)).catalog["uplink"]["full_power"]["label"] == label
