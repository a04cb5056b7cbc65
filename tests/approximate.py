"""float32 as CUDA computes it, simulated on a CPU.

There a quotient may be off by 2 ulp and a root by 1. Here each is moved by that much, up or down at
random, from its correctly rounded value. Operations run one at a time, so none is fused either.
"""

import jax
import numpy as np

from impliedvol_jax._core import internals
from tests import oracle

ULPS = {"div": 2, "sqrt": 1, "rsqrt": 2}


def approximately(function, *arguments, seed=0):
    """The function's result for float32 arrays, with every quotient and root nudged."""
    rng = np.random.default_rng(seed)

    def run(jaxpr, operands):
        program, constants = internals._to_program(jaxpr, with_rules=False)
        return program.run([*operands, *constants], apply)

    def apply(step, *operands):
        if step.name == "custom_jvp_call":
            return run(step.params["call_jaxpr"], operands)
        assert step.name not in ("cond", "scan", "while"), "their insides would stay exact"
        results = step(*operands)
        if step.name not in ULPS:
            return results
        exact = np.asarray(results[0])
        nudge = ULPS[step.name] * rng.choice(np.int32([-1, 1]), exact.shape)
        is_normal = np.isfinite(exact) & (abs(exact) > 2 * np.finfo(np.float32).tiny)
        return [np.where(is_normal, (exact.view(np.int32) + nudge).view(np.float32), exact)]

    return run(jax.make_jaxpr(function)(*arguments), arguments)[0]


def worst_error(module, exact, region, rows, repeats=100):
    """In units of error against mpmath, with each quote nudged in this many ways."""
    table = oracle.quote_table(exact, region, rows, np.float32)
    *quote, vol, condition = (np.tile(column, repeats) for column in table)
    return oracle.error_units(approximately(module.implied_vol, *quote), vol, condition).max()
