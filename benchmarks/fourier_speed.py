"""Fourier vols on 50 expiries by 200 strikes, beside release 0.1.0 and PyFENG's FFT."""

import argparse
import json
import warnings

import jax
import numpy as np

import impliedvol_jax as iv
from benchmarks import versions
from benchmarks.timing import median_ratios, print_table
from tests.models import oracle

MODELS = {
    "Heston": (0.04, 1.5, 0.06, 0.7, -0.7),
    "VarianceGamma": (0.2, 0.3, -0.1),
    "NIG": (15.0, -5.0, 0.5),
    "CGMY": (0.5, 5.0, 10.0, 0.7),
    "Merton": (0.2, 0.5, -0.1, 0.2),
}
EXPIRY = np.geomspace(7 / 365, 5, 50)[:, None]
STRIKE = np.exp(0.25 * np.sqrt(EXPIRY) * np.linspace(-4, 4, 200))

# It computes the surface for each line that it reads, so that its calls take turns with ours.
OTHER_VERSION = """
import json, sys
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
import impliedvol_jax as iv
strike, expiry = map(np.array, json.loads(sys.stdin.readline()))
for line in sys.stdin:
    name, parameters = json.loads(line)
    getattr(iv.models, name)(*parameters).implied_vol(1.0, strike, expiry).block_until_ready()
    print(flush=True)
"""


def pyfeng_vols(name, parameters):
    """With a new model, since one keeps its transforms. PyFENG has no FFT for Merton's."""
    import pyfeng

    if name == "Heston":
        v0, kappa, theta, xi, rho = parameters
        model = pyfeng.HestonFft(v0, vov=xi, rho=rho, mr=kappa, theta=theta)
    elif name == "VarianceGamma":
        model = pyfeng.VarGammaFft(*parameters)
    elif name == "NIG":
        alpha, beta, delta = parameters
        variance = delta / (gamma := np.sqrt(alpha**2 - beta**2))
        model = pyfeng.ExpNigFft(variance**0.5, 1 / (delta * gamma), beta * variance)
    else:
        model = pyfeng.CgmyFft(**dict(zip("CGMY", parameters, strict=True)))
    sign = np.where(STRIKE >= 1, 1, -1)
    prices = [model.price(k, 1.0, t, cp) for k, (t,), cp in zip(STRIKE, EXPIRY, sign, strict=True)]
    return pyfeng.Bsm(0.2).impvol(np.array(prices), STRIKE, 1.0, EXPIRY + 0 * STRIKE, cp=sign)


def worst_error(model, parameters, vols, count):
    """Against mpmath, on options drawn from the surface."""
    errors = []
    for row, column in np.random.default_rng(0).integers(STRIKE.shape, size=(count, 2)):
        option = EXPIRY[row, 0], STRIKE[row, column], vols[row, column]
        errors.append(abs(option[2] / oracle.exact_vol(type(model), parameters, *option) - 1))
    return max(errors)


def measure(name, other, exact):
    parameters = MODELS[name]
    model = getattr(iv.models, name)(*parameters)

    def on_other_version():
        print(json.dumps([name, parameters]), file=other.stdin, flush=True)
        if not other.stdout.readline():
            raise RuntimeError("the other version has stopped")

    calls = {"ours": lambda: model.implied_vol(1.0, STRIKE, EXPIRY), "other": on_other_version}
    vols, gap = np.asarray(calls["ours"]()), ""
    if name != "Merton":
        calls["PyFENG"] = lambda: pyfeng_vols(name, parameters)
        gap = f"{np.nanmedian(abs(calls['PyFENG']() / vols - 1)):.0e}"
    seconds, ratios = median_ratios(calls, 3)
    error = f"{worst_error(model, parameters, vols, exact):.0e}"
    return name, seconds / vols.size * 1e6, ratios["other"], ratios.get("PyFENG", ""), error, gap


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=versions.RELEASE, help="a commit")
    parser.add_argument("--exact", type=int, default=20, help="how many to check with mpmath")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")  # PyFENG warns of the prices that it cannot invert
    header = "Model", "µs an option", f"{options.against} over ours", "PyFENG over ours"
    header += "our worst error", "PyFENG's median error"
    with (
        versions.checkout(options.against) as source,
        versions.start_script(source, OTHER_VERSION) as other,
    ):
        print(json.dumps([STRIKE.tolist(), EXPIRY.tolist()]), file=other.stdin)
        print_table(header, (measure(name, other, options.exact) for name in MODELS))


if __name__ == "__main__":
    main()
