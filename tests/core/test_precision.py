"""Choosing devices for float64, with CPU devices standing in for those that lack it."""

import os
import types

import jax
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core import precision
from impliedvol_jax._core.dispatch import on_all_devices
from impliedvol_jax._core.placement import default_device
from impliedvol_jax._core.precision import DeviceError, find_devices, float64_devices, in_float64

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


def test_a_platform_names_all_its_devices_and_an_index_one():
    devices = tuple(jax.devices())
    assert find_devices() == find_devices("cpu") == find_devices(" CPU ") == devices
    assert find_devices("cpu:2") == find_devices(devices[2]) == devices[2:3]
    with jax.default_device(devices[1]):
        assert (find_devices(), find_devices("cpu")) == (devices[1:2], devices)
    with jax.default_device("cpu"):
        assert find_devices() == devices


@pytest.mark.parametrize("name", ["gpu", "cuda:1", "cpu:4", "cpu:-1", "cpu:", "", "a\nb", 0])
def test_an_absent_device_lists_those_present(name):
    with pytest.raises(DeviceError, match=r"^device=.* present are cpu:0, cpu:1, cpu:2, cpu:3$"):
        find_devices(name)


@pytest.mark.parametrize(("platform", "has"), [("gpu", True), ("tpu", False), ("METAL", False)])
def test_known_platforms_need_no_probe(platform, has):
    assert precision.has_float64(types.SimpleNamespace(platform=platform)) is has


@pytest.mark.parametrize("fault", [None, "refuses", "rounds"])
def test_an_unknown_platform_is_probed_once(fault, monkeypatch):
    cast, casts = jax.lax.bitcast_convert_type, []

    def faulty_cast(x, dtype):
        casts.append(dtype)
        if fault == "refuses":
            raise NotImplementedError
        return cast(x.astype(np.float32).astype(x.dtype) if fault else x, dtype)

    monkeypatch.setattr(precision, "_HAS_FLOAT64", {})
    monkeypatch.setattr(jax.lax, "bitcast_convert_type", faulty_cast)
    precision._passes_probe.cache_clear()
    found = []
    with jax.enable_x64(False), jax.transfer_guard("disallow"):
        jax.eval_shape(lambda: found.append(precision.has_float64(jax.devices()[1])))
        found.append(precision.has_float64(jax.devices()[1]))
    precision._passes_probe.cache_clear()
    assert found == [fault is None] * 2 and len(casts) == 1


def test_the_cpu_stands_in_for_a_default_device_but_not_a_named_one(without_float64):
    with jax.enable_x64(False), jax.default_device(without_float64):
        with in_float64():
            assert jax.enable_x64.value and default_device() == jax.devices()[0]
        assert not jax.enable_x64.value and default_device() == without_float64
    with pytest.raises(DeviceError, match=r"'cpu:3' cannot compute in float64.*device='cpu'"):
        float64_devices("cpu:3")


def test_without_a_cpu_the_error_names_the_variable(without_float64, monkeypatch):
    monkeypatch.setattr(precision, "name_of", lambda device: "tpu:0")
    monkeypatch.setattr(precision, "_devices_of", lambda platform: ())
    with jax.default_device(without_float64), pytest.raises(DeviceError, match="JAX_PLATFORMS"):
        float64_devices()


@pytest.mark.parametrize("name", ["cpu:0", "cpu:2", "cpu"])
def test_work_is_spread_over_the_chosen_devices_only(name, accelerator):
    with jax.default_device(jax.devices()[1]), in_float64(find_devices(name)), in_float64():
        on_all_devices(iv.bachelier.breakeven, np.ones(1000), 1.0, 1.0, 1.0, horizon=4.0)
    assert accelerator.devices_used == set(find_devices(name))


@pytest.mark.parametrize(
    ("own", "seen"),
    [
        ({}, "false"),
        ({PREALLOCATE: "true"}, "true"),
        ({"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.5"}, None),
        ({"XLA_CLIENT_MEM_FRACTION": "0.5"}, None),
    ],
)
def test_the_users_variables_rule_and_the_environment_is_put_back(own, seen, monkeypatch):
    def fail_to_start():
        raise RuntimeError(os.environ.get(PREALLOCATE))

    monkeypatch.setattr(os, "environ", dict(own))
    monkeypatch.setattr(jax, "local_devices", fail_to_start)
    with pytest.raises(RuntimeError, match=str(seen)):
        precision.start_backends.__wrapped__()
    assert os.environ == own
