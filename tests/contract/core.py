import impliedvol_jax as iv
from tests.contract import Case


def with_options(function, *names, **fixed):
    """The function with its last arguments passed as these keywords."""

    def call(*args):
        split = len(args) - len(names)
        return function(*args[:split], **dict(zip(names, args[split:], strict=True)), **fixed)

    return call


def skew(forward, strike, expiry):
    return 0.2 + 0.1 * (forward - strike) / (forward + strike)


MARKET = (100.0, 110.0, 0.5)
MODELS = {
    "black": (0.3, {"discount": 0.9, "shift": 2.0}),
    "bachelier": (30.0, {"discount": 0.9}),
    "bsm": (0.3, {"rate": 0.03, "dividend": 0.01}),
}
CASES = [
    Case(
        f"{model}.{name}",
        with_options(getattr(getattr(iv, model), name), *options),
        (4.0 if name in ("implied_vol", "status") else vol, *MARKET, *options.values()),
    )
    for model, (vol, options) in MODELS.items()
    for name in ("price", "implied_vol", "status", "greeks", "breakeven")
] + [
    Case("black.total_vol", iv.black.total_vol, (0.4, 5.0)),
    Case("black.total_vol covered", with_options(iv.black.total_vol, covered=True), (0.4, 5.0)),
    Case("black.neg_log_price", iv.black.neg_log_price, (0.4, 0.2)),
    Case("lognormal_to_normal", with_options(iv.lognormal_to_normal, "shift"), (0.3, *MARKET, 2.0)),
    Case(
        "normal_to_lognormal", with_options(iv.normal_to_lognormal, "shift"), (30.0, *MARKET, 2.0)
    ),
    Case("hedging.smile_greeks", lambda *args: iv.hedging.smile_greeks(skew, *args), MARKET),
    Case("hedging.pnl", with_options(iv.hedging.pnl, "move"), (0.3, *MARKET, 9.0)),
    Case("hedging.compare", iv.hedging.compare, (0.3, *MARKET)),
]
