"""Convert a Parquet data set in several processes, and fit one SABR model to all of it.

Write a data set, then start one process for each rank, on one machine or several:

    python examples/distributed.py generate quotes
    python examples/distributed.py fit quotes vols --processes 2 --rank 0 &
    python examples/distributed.py fit quotes vols --processes 2 --rank 1
"""

import argparse
import json
from pathlib import Path

import jax
import numpy as np
import polars as pl
from jax.experimental import multihost_utils

import impliedvol_jax as iv

COLUMNS = ("forward", "strike", "expiry", "lognormal_vol")


def generate(folder: Path) -> None:
    """Write noisy prices from one SABR model: a file for each expiry, no two of one length."""
    model = iv.models.SABR(alpha=0.2, beta=1.0, rho=-0.4, nu=0.7)
    random = np.random.default_rng(0)
    expiry = np.repeat([0.25, 0.5, 1.0], [101, 150, 212])
    strike = 100 * np.exp(random.uniform(-0.3, 0.3, len(expiry)) * np.sqrt(expiry))
    vol = np.asarray(model.implied_vol(100.0, strike, expiry)) + random.normal(0, 1e-3, len(expiry))
    is_call = strike > 100
    price = np.asarray(iv.black.price(vol, 100.0, strike, expiry, is_call))
    table = pl.DataFrame(
        {"forward": 100.0, "strike": strike, "expiry": expiry, "is_call": is_call, "price": price}
    )
    folder.mkdir(parents=True, exist_ok=True)
    for number, part in enumerate(table.partition_by("expiry")):
        part.write_parquet(folder / f"part-{number}.parquet")


def convert_share(files: list[Path], output: Path) -> np.ndarray:
    """Convert this process's files, and return their rows of COLUMNS."""
    output.mkdir(parents=True, exist_ok=True)
    rows = [np.empty((0, len(COLUMNS)))]
    for file in files[jax.process_index() :: jax.process_count()]:
        iv.quotes.convert_file(file, output / file.name)
        rows.append(pl.read_parquet(output / file.name, columns=COLUMNS).to_numpy())
    return np.concatenate(rows)


def join_shares(rows: np.ndarray) -> list[jax.Array]:
    """One array for each column, spread over the devices of all processes."""
    # Every device must hold as many rows. NaN makes up the difference, and the fit ignores it.
    devices = jax.local_device_count()
    per_device = multihost_utils.process_allgather(np.array(-(-len(rows) // devices))).max()
    padded = np.pad(rows, ((0, per_device * devices - len(rows)), (0, 0)), constant_values=np.nan)
    sharding = jax.NamedSharding(jax.sharding.Mesh(np.array(jax.devices()), "rows"), jax.P("rows"))
    shape = (int(per_device) * jax.device_count(),)
    return [jax.make_array_from_process_local_data(sharding, column, shape) for column in padded.T]


def fit_together(files: list[Path], output: Path) -> None:
    """Every process makes the same call, and gets the same parameters."""
    quotes = join_shares(convert_share(files, output))
    fit = iv.calibrate(iv.models.SABR, *quotes, fixed={"beta": 1.0})
    result = {name: float(getattr(fit.model, name)) for name in ("alpha", "rho", "nu")}
    result |= {"rmse": float(fit.rmse), "quotes": int(fit.quote_count), "status": fit.message}
    print(json.dumps(result))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("generate", help="write a data set").add_argument("data", type=Path)
    fit = commands.add_parser("fit", help="convert this process's share, and join the fit")
    fit.add_argument("data", type=Path, help="a folder of Parquet files")
    fit.add_argument("output", type=Path, help="the folder for the converted files")
    fit.add_argument("--processes", type=int, default=1, help="how many take part")
    fit.add_argument("--rank", type=int, default=0, help="this one's number, from 0")
    fit.add_argument("--coordinator", default="127.0.0.1:29400", help="rank 0's address and port")
    options = parser.parse_args()

    jax.config.update("jax_enable_x64", True)
    if options.command == "generate":
        generate(options.data)
        return
    files = sorted(options.data.glob("*.parquet"))
    if not files:
        parser.error(f"{options.data} holds no Parquet files; `generate` writes some")
    if not 0 <= options.rank < options.processes:
        parser.error("--rank must be at least 0 and below --processes")
    if options.processes > 1:
        jax.distributed.initialize(
            options.coordinator,
            options.processes,
            options.rank,
            cluster_detection_method="deactivate",
            coordinator_bind_address=options.coordinator,  # the default is every interface
        )
    fit_together(files, options.output)


if __name__ == "__main__":
    main()
