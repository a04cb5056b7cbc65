"""Calibration on outside data, beside QuantLib: `python -m benchmarks.calibration`."""

import argparse
import functools
import statistics
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import impliedvol_jax as iv
from benchmarks import market_data
from benchmarks.timing import best_time, first_call_time, print_table
from tests import reference
from tests.support import compilations

DAX_ERROR = 177.25  # QuantLib's least sum of squared errors, in vol points, is 177.23


def milliseconds_in_turn(calls, repeats: int) -> np.ndarray:
    """The least time of each call. They take turns, so that a busy spell slows them all."""
    return 1e3 * np.min([[first_call_time(call) for call in calls] for _ in range(repeats)], axis=0)


def random_heston_starts(count: int) -> np.ndarray:
    """Rows of v0, kappa, theta, xi and rho."""
    low, high = [0.01, 0.1, 0.01, 0.1, -0.9], [0.5, 10.0, 0.5, 2.0, 0.5]
    return np.random.default_rng(0).uniform(low, high, (count, 5))


def quantlib_heston(inputs: dict, start: np.ndarray):
    """A function that runs the calibration of QuantLib's own test and returns its error."""
    today = ql.Settings.instance().evaluationDate = ql.Date(5, 7, 2002)
    days, dates = ql.Actual365Fixed(), [today + int(day) for day in (0, *inputs["days"])]
    zero_rates = [inputs["zero_rates"][0], *inputs["zero_rates"]]
    rates = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, zero_rates, days))
    dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    spot = ql.makeQuoteHandle(inputs["S"])
    model = ql.HestonModel(ql.HestonProcess(rates, dividends, spot, *start))
    engine, first, options = ql.AnalyticHestonEngine(model, 64), list(model.params()), []
    for strike, vols in zip(inputs["strikes"], inputs["vols_strike_by_expiry"], strict=True):
        for day, vol in zip(inputs["quantlib_days"], vols, strict=True):
            quote = (ql.Period(day // 7, ql.Weeks), ql.TARGET(), inputs["S"], strike)
            market = (ql.makeQuoteHandle(vol), rates, dividends)
            options.append(
                ql.HestonModelHelper(*quote, *market, ql.BlackCalibrationHelper.ImpliedVolError)
            )
            options[-1].setPricingEngine(engine)

    def calibrate() -> float:
        model.setParams(ql.Array(first))
        method = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8)
        model.calibrate(options, method, ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return sum((100 * option.calibrationError()) ** 2 for option in options)

    return calibrate


def heston(count: int, repeats: int) -> None:
    surface = market_data.dax()
    inputs = reference.load("dax")

    def ours(start: np.ndarray):
        model = iv.models.Heston(*start)
        return lambda: 1e4 * np.sum(np.asarray(iv.calibrate(model, *surface).residuals) ** 2)

    usual = np.array([0.1, 1.0, 0.1, 0.5, -0.5])
    compiling = first_call_time(ours(usual))
    rows = []
    for name, starts, tries in [
        ("QuantLib's own", [usual], repeats),
        (f"{count} random, median", random_heston_starts(count), 1),
    ]:
        pairs = [(ours(start), quantlib_heston(inputs, start)) for start in starts]
        reached = [
            f"{sum(call() < DAX_ERROR for call in calls)} of {len(calls)}"
            for calls in zip(*pairs, strict=True)
        ]
        times = np.median([milliseconds_in_turn(pair, tries) for pair in pairs], axis=0)
        rows.append([name, *reached, *times, times[1] / times[0], compiling])
    header = ["Heston on DAX: start", "reach 177.2", "QuantLib reaches it", "ms", "QuantLib ms"]
    print_table([*header, "times as fast", "first call, s"], rows)


@jax.jit
@jax.vmap
def fit_sabr(forward, strike, expiry, vol):
    fixed = {"beta": 0.5, "shift": 0.02}
    return iv.calibrate(iv.models.SABR, forward, strike, expiry, vol, fixed=fixed)


def quantlib_sabr(forward, strike, expiry, vol) -> tuple[float, float]:
    """rho and nu, from QuantLib's default start and an alpha that matches the money."""
    forward, strike, vol = forward + 0.02, strike[vol > 0] + 0.02, vol[vol > 0]
    alpha = np.interp(forward, strike, vol) * forward**0.5
    smile = (strike.tolist(), vol.tolist(), expiry, forward)
    fit = ql.SABRInterpolation(*smile, alpha, 0.5, 0.4**0.5, 0.0, False, True, False, False, False)
    return fit.rho(), fit.nu()


def sabr(folder: Path, count: int | None, repeats: int) -> None:
    cube, true = jax.tree.map(lambda x: x[:count], market_data.swaption_cube(folder))
    compiling = first_call_time(lambda: fit_sabr(*cube))

    def ours():
        model = fit_sabr(*cube).model
        return np.array([model.rho, model.nu])

    def theirs():
        return np.transpose([quantlib_sabr(*smile) for smile in zip(*cube, strict=True)])

    rows, times = [], milliseconds_in_turn((ours, theirs), repeats)
    for name, call, time in zip(
        ("one vmapped call", "QuantLib"), (ours, theirs), times, strict=True
    ):
        worst = abs(call() - [true["Rho"], true["Volvol"]]).max(axis=1)
        rows.append([name, *worst, time, times[1] / time, compiling if call is ours else ""])
    header = [f"SABR on {len(cube.vol)} smiles", "worst rho error", "worst nu error", "ms"]
    print_table([*header, "times as fast", "first call, s"], rows)


@jax.jit
@jax.vmap
def fit_svi(forward, strike, expiry, vol, weights):
    return iv.calibrate(iv.models.SVI, forward, strike, expiry, vol, weights=weights)


def svi(folder: Path, count: int | None, repeats: int) -> None:
    chain, bid, ask = jax.tree.map(lambda x: x[:count], market_data.spx_smiles(folder))
    weights = (ask - bid) ** -2
    compiling = first_call_time(lambda: fit_svi(*chain, weights))
    fit = fit_svi(*chain, weights)
    vol, quotes = chain.vol + np.asarray(fit.residuals), int(np.isfinite(chain.vol).sum())
    inside = 100 * float(((bid <= vol) & (vol <= ask)).sum()) / quotes
    time = 1e3 * best_time(lambda: fit_svi(*chain, weights), repeats)
    print_table(
        ["SVI on SPX", "quotes", "% inside the spread", "ms", "first call, s"],
        [[fit.message, quotes, inside, time, compiling]],
    )


def whole_tables(folder: Path, count: int | None) -> None:
    """Plain calls on three whole SPX tables. The first day compiles, and the last is timed."""
    days = [market_data.spx_table(folder, day) for day in market_data.SPX_DAYS]

    def smiles(day: market_data.Surface) -> list:
        expiries = np.unique(day.expiry)[:count]
        return [iv.calibrate(iv.models.SVI, *day.where(day.expiry == each)) for each in expiries]

    def surface(kind: type, day: market_data.Surface) -> list:
        deviations = np.log(day.strike / day.forward) / (day.vol * np.sqrt(day.expiry))
        return [iv.calibrate(kind, *day.where((day.expiry > 14 / 365) & (abs(deviations) < 1.65)))]

    kinds = ["Heston", "VarianceGamma", "NIG", "CGMY", "Merton"][:count]
    jobs = {name: functools.partial(surface, getattr(iv.models, name)) for name in kinds}
    rows = []
    for name, job in ({"SVI, each expiry": smiles} | jobs).items():
        job(days[0])
        with compilations() as compiled:
            fits = [fit for day in days[1:] for fit in job(day)]
        quotes = sum(int(fit.quote_count) for fit in fits) // 2
        error = 100 * statistics.median(float(fit.rmse) for fit in fits)
        time = first_call_time(functools.partial(job, days[-1]))
        rows.append([name, quotes, error, time, len(compiled)])
    print_table(["SPX", "quotes a day", "rmse, vol points", "s a day", "later compilations"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shared = Path(__file__).parents[2] / "shared"
    parser.add_argument("--data", type=Path, default=shared, help="the folder that holds quotes/")
    parser.add_argument("--small", action="store_true", help="a few fits, to see that it runs")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)  # so that first calls do compile
    count, repeats = (2, 1) if options.small else (None, 15)
    heston(count or 20, repeats)
    if not (options.data / "quotes").is_dir():
        parser.error(f"the rest needs the quote files in {options.data / 'quotes'}; see --data")
    sabr(options.data, count, repeats)
    svi(options.data, count, repeats)
    whole_tables(options.data, count)


if __name__ == "__main__":
    main()
