"""Speed and error of the exact inverters beside their peers."""

import argparse
import warnings

import jax
import numpy as np

import impliedvol_jax as iv
from benchmarks import peers
from benchmarks.timing import best_time, print_table
from tests import oracle


def worst_error(prepare, table):
    *quote, vol, condition = table
    errors = oracle.error_units(peers.vols_from(prepare, *quote), vol, condition)
    failed = np.sum(~np.isfinite(errors))
    worst = f"{errors[np.isfinite(errors)].max():.2g}"
    return f"{float(worst):g}" + (f" ({failed} fail)" if failed else "")


def beside_peers(title, model, exact, libraries, regions, size, rows, seed):
    quote = peers.market_quotes(model, size, seed)
    tables = [oracle.quote_table(exact, region, rows, seed=seed) for region in regions]
    seconds = {
        name: best_time(prepare(*quote), 2 if name == "QuantLib" else 15)
        for name, prepare in libraries.items()
    }

    def errors(prepare):
        return (worst_error(prepare, table) for table in tables)

    lines = (
        (name, time / size * 1e9, time / seconds["impliedvol-jax"], *errors(libraries[name]))
        for name, time in seconds.items()
    )
    print_table((title, "ns an option", "time over ours", *(f"error: {r}" for r in regions)), lines)


def other_calls(size):
    """Related calls, each beside the plain inversion."""
    quote = peers.market_quotes(iv.black, size)
    vol, placed = np.array(iv.black.implied_vol(*quote)), jax.device_put(quote)
    single = [column.astype(np.float32) for column in quote[:4]]
    normal, terms = np.array(iv.lognormal_to_normal(vol, *quote[1:4])), quote[1:4]
    single_placed = jax.device_put([*single, quote[4]])
    one_pass = jax.jit(lambda *columns: sum(columns))
    value = jax.jit(iv.black.implied_vol)
    with_gradient = jax.jit(jax.vmap(jax.value_and_grad(iv.black.implied_vol, range(4))))
    calls = {
        "`black.implied_vol`, NumPy arrays": lambda: iv.black.implied_vol(*quote),
        "the same in float32": lambda: iv.black.implied_vol(*single, quote[4]),
        "the same on arrays already on the device": lambda: iv.black.implied_vol(*placed),
        "the same on the device in float32": lambda: iv.black.implied_vol(*single_placed),
        "transfer alone": lambda: jax.device_put(quote),
        "one jitted pass over the NumPy arrays": lambda: one_pass(*quote),
        "`black.price`": lambda: iv.black.price(vol, *quote[1:]),
        "`lognormal_to_normal`": lambda: iv.lognormal_to_normal(vol, *terms),
        "`bachelier.implied_vol` of a `black.price`": lambda: iv.bachelier.implied_vol(
            iv.black.price(vol, *quote[1:]), *quote[1:]
        ),
        "`normal_to_lognormal`": lambda: iv.normal_to_lognormal(normal, *terms),
        "`black.implied_vol` of a `bachelier.price`": lambda: iv.black.implied_vol(
            iv.bachelier.price(normal, *quote[1:]), *quote[1:]
        ),
        "value, under the caller's `jit`": lambda: value(*placed),
        "value and gradient in four arguments, likewise": lambda: with_gradient(*placed),
    }
    lines = ((name, best_time(call, 25) / size * 1e9) for name, call in calls.items())
    print_table(("Call", "ns an option"), lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="options to time")
    parser.add_argument("--rows", type=int, default=2000, help="exact roots in each region")
    parser.add_argument("--seed", type=int, default=1)
    options = vars(parser.parse_args())
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")  # peers warn where they fail; the table counts those rows
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {options['size']:,} options\n")
    beside_peers("Black", iv.black, oracle.black, peers.BLACK, oracle.REGIONS, **options)
    normal = (iv.bachelier, oracle.bachelier, peers.BACHELIER, oracle.REGIONS[:3])
    beside_peers("Bachelier", *normal, **options)
    other_calls(options["size"])


if __name__ == "__main__":
    main()
