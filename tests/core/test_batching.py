"""Arrays of any length go through a few compiled sizes, on a CPU and on an accelerator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core import batching
from impliedvol_jax._core.dispatch import on_all_devices
from tests.support import compilations


@pytest.fixture
def accelerator(monkeypatch):
    """Have CPU devices treated as accelerators, so that the real kernels take that branch."""
    monkeypatch.setattr(batching, "is_cpu", lambda device: False)


@pytest.mark.parametrize("size", [0, 1, 16, 17, 4096, 4097, 3 * batching.BULK + 5])
def test_every_length_matches_the_closed_form(size):
    vol, forward = np.random.default_rng(size).uniform(0.1, 1, (2, 2 * size + 1))
    vol, forward = vol[1 : size + 1], forward[:-1:2]  # one unaligned and one strided
    found = iv.black.breakeven(vol, forward, 1.0, 1.0, horizon=4.0)
    assert isinstance(found, jax.Array)
    np.testing.assert_array_equal(found, 2 * vol * forward)


def test_a_large_grid():
    vol, forward = np.linspace(0.1, 1, 700)[:, None], np.linspace(1, 2, 600)
    found = iv.black.breakeven(vol, forward, 1.0, 1.0, horizon=4.0)
    np.testing.assert_array_equal(found, 2 * vol * forward)


def test_ragged_chains_compile_once():
    iv.bachelier.status(np.ones(200), 1.0, 1.0, 1.0)
    chains = [wrap(np.ones(n)) for n in (201, 999, 20_000) for wrap in (np.asarray, jax.device_put)]
    with compilations() as compiled:
        for chain in chains:
            iv.bachelier.status(chain, chain, 1.0, 1.0)
    assert compiled == []


def test_a_costly_model_has_one_size_for_every_chain():
    model = iv.models.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
    strike = np.linspace(80, 120, 2001)
    alone = model._log_price(100.0, strike[-1], 1.0)
    with compilations() as compiled:
        found = [model._log_price(100.0, strike[-n:], 1.0) for n in (33, 500, 2001)]
    assert compiled == []
    np.testing.assert_allclose([np.asarray(L)[-1] for _, L, _ in found], alone[1], 1e-14)


@pytest.mark.parametrize("rows", [3, 700, 60_000])
def test_an_accelerator_gives_the_closed_form(accelerator, rows):
    vol, forward = np.linspace(0.1, 1, rows)[:, None], np.arange(1.0, 6.0)
    for wrap in (np.asarray, jax.device_put):
        found = iv.black.breakeven(vol, wrap(forward), 1.0, 1.0, horizon=4.0)
        np.testing.assert_array_equal(found, 2 * vol * forward)


def test_an_accelerator_compiles_no_kernel_for_a_new_length(accelerator):
    model = iv.models.SVI(0.02, 0.1, -0.4, 0.0, 0.2)  # its price chains two kernels
    model.price(100.0, np.full(5, 90.0), 1.0)
    with compilations() as compiled:
        on_host = [model.price(100.0, np.full(n, 90.0), 1.0) for n in (1, 77, 9000)]
        assert compiled == []
        on_device = model.price(100.0, jax.device_put(np.full(77, 90.0)), 1.0)
    assert set(compiled) == {"jit(_pad)", "jit(_cut)"}
    np.testing.assert_array_equal(on_device, on_host[1])


def test_own_axes_survive_on_an_accelerator(accelerator):
    gamma = np.array([1.0, 2.0])
    for wrap in (np.asarray, jax.device_put):
        table = iv.asymptotics.inversion_coefficients(1.5, wrap(gamma), order=2)
        np.testing.assert_array_equal(table[2], [gamma, [-1.5, -1.5]])


def test_host_data_is_spread_over_all_accelerators(accelerator, monkeypatch):
    used, run = [], batching.run_from_host

    def spy(code, *arguments):
        def noting(each):
            return lambda block: used.append(result := each(block)) or result

        return run(code._replace(runs=list(map(noting, code.runs))), *arguments)

    monkeypatch.setattr(batching, "run_from_host", spy)
    vol = np.linspace(0.1, 1, 250_003)
    found = on_all_devices(iv.bachelier.breakeven, vol, 1.0, 1.0, 1.0, horizon=4.0)
    assert isinstance(found, np.ndarray)
    np.testing.assert_array_equal(found, 2 * vol)
    assert {result.device for result in used} == set(jax.devices())


def test_no_implicit_transfer_under_a_guard():
    vol = jnp.array([0.1, 0.2])
    with jax.transfer_guard("disallow"):
        found = iv.black.breakeven(vol, 3.0, 1.0, 1.0, horizon=4.0)
    np.testing.assert_allclose(found, [0.6, 1.2])


def test_mapping_in_blocks_keeps_the_order():
    x = np.arange(23.0)
    found = jax.jit(lambda x: batching.map_in_blocks(lambda x: jnp.stack([x, -x]), [x], 4))(x)
    np.testing.assert_array_equal(found, np.c_[x, -x])
