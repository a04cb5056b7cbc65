"""Arrays of any length go through one compiled program on a CPU."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core import batching, threads
from tests.support import compilations


@pytest.mark.parametrize("size", [0, 1, 256, 257, 16_383, 16_384, 32_769, 600_005])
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
    chains = [wrap(np.ones(n)) for n in (1, 999, 200_000) for wrap in (np.asarray, jax.device_put)]
    with compilations() as compiled:
        for chain in chains:
            iv.bachelier.status(chain, chain, 1.0, 1.0)
    assert compiled == []


def test_a_costly_model_has_one_program_for_every_chain():
    model = iv.models.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
    strike = np.linspace(80, 120, 2001)
    alone = model.implied_vol(100.0, strike[-1], 1.0)
    with compilations() as compiled:
        found = [model.implied_vol(100.0, strike[-n:], 1.0) for n in (33, 500, 2001)]
    assert compiled == []
    np.testing.assert_allclose([np.asarray(vols)[-1] for vols in found], alone, 1e-14)


def test_results_outlive_the_workspace_that_made_them():
    vols = [np.full(size, 0.1 * size) for size in (1, 2, 300, 17_000, 17_001, 2)]
    found = [iv.black.breakeven(vol, 3.0, 1.0, 1.0, horizon=4.0) for vol in vols]
    for result, vol in zip(found, vols, strict=True):
        np.testing.assert_array_equal(result, vol * 3 * 2)


def test_threads_may_call_at_once():
    def doubled(size):
        vol = np.arange(1.0, size + 1)
        return np.array_equal(iv.black.breakeven(vol, 1.0, 1.0, 1.0, horizon=4.0), 2 * vol)

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(doubled, [3, 700, 9000, 70_000] * 12))


def test_an_error_on_a_helper_thread_reaches_the_caller():
    started = threading.Event()

    def work(items):
        if threading.current_thread() is threading.main_thread():
            assert started.wait(60)
        elif next(items, None) is not None:
            started.set()
            raise OverflowError("on a helper")

    with pytest.raises(OverflowError, match="on a helper"):
        threads.share(work, range(2), 2)


def test_debugging_blames_only_the_call_that_gave_a_nan():
    iv.black.breakeven([0.1, -1.0, -1.0], 3.0, 1.0, 1.0)
    with jax.debug_nans(True):
        assert iv.black.breakeven(0.5, 3.0, 1.0, 1.0, horizon=4.0) == 3
        with pytest.raises(FloatingPointError):
            iv.black.breakeven(-1.0, 3.0, 1.0, 1.0)


class TestARepeatedCall:
    """It skips its checks, and must act as if it had not."""

    def test_keeps_the_order_of_keywords(self):
        for _ in range(2):
            assert iv.black.breakeven(1.0, 2.0, 1.0, 1.0, horizon=4.0, shift=9.0) == 22
            assert iv.black.breakeven(1.0, 2.0, 1.0, 1.0, shift=4.0, horizon=9.0) == 18

    def test_keeps_types_and_shapes(self):
        values = [0.5, np.float32(0.5), np.ones(0), np.ones((), np.float32), np.ones((2, 3), int)]
        values += [jnp.asarray(0.5), jnp.ones(3, np.float32), np.ones(3, ">f8")]
        for vol in values * 2:
            found = iv.black.breakeven(vol, 3.0, 1.0, 1.0, horizon=4.0)
            assert isinstance(found, jax.Array) and not found.committed
            assert found.dtype == (np.float32 if np.asarray(vol).dtype == np.float32 else float)
            np.testing.assert_array_equal(found, 6 * np.asarray(vol), strict=False)
            assert found.shape == np.shape(vol)

    def test_follows_the_settings(self):
        vol = jnp.ones(2, int)
        for _ in range(2):
            assert iv.black.breakeven(vol, 3.0, 1.0, 1.0).dtype == np.float64
            with jax.enable_x64(False):
                assert iv.black.breakeven(vol, 3.0, 1.0, 1.0).dtype == np.float32
            with jax.default_device(device := jax.devices()[1]):
                assert iv.black.breakeven(vol, 3.0, 1.0, 1.0).device == device

    def test_still_warns_and_refuses(self):
        iv.black.price(np.ones(2), np.ones(2), 1.0, 1.0, np.ones(2))
        iv.black.price(np.ones(2), np.ones(2), 1.0, 1.0, 1.0)
        for rate in (0.05, np.asarray(0.05)) * 2:
            with pytest.warns(UserWarning, match="is_call is 0.05"):
                iv.black.price(np.ones(2), np.ones(2), 1.0, 1.0, rate)
        with pytest.raises(ValueError, match="do not broadcast"):
            iv.black.price(np.ones(2), np.ones(3), 1.0, 1.0, np.ones(2))
        for _ in range(2):
            assert iv.black.price(0.0, 1.0, 3.0, 1.0, np.array(["p"])) == 2


def test_no_implicit_transfer_under_a_guard():
    vol = jnp.array([0.1, 0.2])
    with jax.transfer_guard("disallow"):
        found = iv.black.breakeven(vol, 3.0, 1.0, 1.0, horizon=4.0)
    np.testing.assert_allclose(found, [0.6, 1.2])


def test_mapping_in_blocks_keeps_the_order():
    x = np.arange(23.0)
    found = jax.jit(lambda x: batching.map_in_blocks(lambda x: jnp.stack([x, -x]), [x], 4))(x)
    np.testing.assert_array_equal(found, np.c_[x, -x])
