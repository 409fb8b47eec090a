"""Variants with their own arrays, as the cellular baseline has them."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import cfjax
from tests.commands import TINY, TINY_KEYS, job, refusal, rows, succeed

POOLED = {"M": 1, "N": 6, "ap_layout": "grid", "ratio_to": "spread"}


@pytest.mark.ci
def test_a_variant_with_other_arrays_is_that_run_on_the_same_devices():
    keys = TINY_KEYS | {"experiment": "downlink", "networks": 5, "save_inputs": True}
    variants = {"spread": {"clusters": {"kind": "cells"}}, "pooled": POOLED}
    data = cfjax.run(**keys, variants=variants, out="run")
    alone = cfjax.run(**keys | {"M": 1, "N": 6, "ap_layout": "grid"})
    assert_allclose(data.rate[1], alone.rate[0])
    assert_allclose(data.power[1], [[1] + [np.nan] * 5] * 5)
    assert_array_equal(data.beta_pooled[:, :1], alone.beta)
    assert_array_equal(data.device_positions_pooled, data.device_positions_spread)

    assert data.clusters.attrs["variant"] == "spread"
    assert_array_equal(data.clusters_spread, data.beta == data.beta.max("ap"))
    assert_array_equal(data.clusters, data.clusters_spread)
    with xarray.open_datatree("run/results.h5", engine="h5netcdf") as tree:
        assert tree["inputs/pooled/beta"].sizes == {"network": 5, "ap_1": 1, "device": 3}

    succeed("cfjax-report", "run")
    pooled, medians = rows("run/table.csv")[1], data.rate.median(["network", "device"])
    assert pooled["ratio_to"] == "full_power_spread"
    assert float(pooled["median_rate_ratio"]) == pytest.approx(float(medians[1] / medians[0]))


@pytest.mark.parametrize("keys", [[], ["M=36", "N=3", "radio.downlink_mw=50"]])
def test_the_cellular_preset_has_equal_antennas_and_power(keys):
    settings = [variant.settings for variant in job("experiment=cellular", *keys).variants]
    assert [s.link for s in settings] == ["uplink"] * 3 + ["downlink"] * 3
    assert [s.M == 4 for s in settings] == [False, True, False] * 2
    assert [s.clusters.kind for s in settings] == ["per_pilot", "cells", "cells"] * 2
    assert len({(s.M * s.N, s.M * s.radio.downlink_mw, s.radio.uplink_mw) for s in settings}) == 1


def test_refusals():
    assert "9 × 1 cannot be shared equally among 4" in refusal("experiment=cellular", "M=9", "N=1")
    assert "variants.a.ratio_to=c must name" in refusal("+variants={a:{ratio_to:c},b:{}}")
    np.save("site.npy", np.full((6, 3), 1e-10))
    message = refusal(*TINY[1:], "gains.path=site.npy", "gains.unit=linear", "+variants={a:{M:4}}")
    assert "variants.a: M=4, but gains.path has 6" in message


def test_a_key_that_misses_or_mislabels_a_variant_is_not_silent(capsys):
    message = refusal("experiment=cellular", "link=downlink")
    assert 'the variant cell_free_ul, which is labelled "Cell-free, uplink"' in message
    job("experiment=cellular", "schemes=[mmse+max_min]")
    assert "schemes does not reach the variants that set their own: colocated_dl, small_dl" in (
        capsys.readouterr().err
    )
    job("experiment=cellular", "M=100", "N=4", "radio.downlink_mw=100")  # the arrays follow these
    assert "warning" not in capsys.readouterr().err
