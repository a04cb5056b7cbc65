"""Draw docs/smiles.png: noisy quotes from a known market, and the Heston model fitted to them."""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import impliedvol_jax as iv

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "smiles.png"


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    expiry = np.array([[30 / 365], [0.25], [1.0], [2.0]])
    deviations = np.linspace(-2.4, 1.6, 21)
    option = (100.0, 100.0 * np.exp(0.2 * deviations * expiry**0.3), expiry)
    market = iv.models.Heston(v0=0.03, kappa=1.5, theta=0.06, xi=0.7, rho=-0.6)
    half_spread = 0.003 + 0.001 * deviations**2
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, option[1].shape)
    vol = market.implied_vol(*option) + half_spread * noise
    quotes = dict(zip(("forward", "strike", "expiry"), option, strict=True)) | {
        "lognormal_vol": vol,
        "bid_lognormal_vol": vol - half_spread,
        "ask_lognormal_vol": vol + half_spread,
    }
    figure, ax = plt.subplots(figsize=(9, 2.8), layout="constrained")
    iv.plot.smiles(quotes, iv.calibrate(iv.models.Heston, *option, vol), ax=ax)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(PICTURE, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
