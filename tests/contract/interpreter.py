"""Running a traced program one operation at a time.

Compiling the Hessian of every function would take most of an hour, and a few need more memory maps
than Linux allows. What JAX's transformations do is settled when it traces, so running the trace is
enough.
"""

import jax

from impliedvol_jax._core import internals
from tests.support import quick_jit


def interpreted(function):
    """Like ``jax.jit``, for a function from arrays to a list. Only its loops are compiled."""
    return lambda *arguments: _run(jax.make_jaxpr(function)(*arguments), arguments)


def _run(jaxpr, arguments):
    program, constants = internals._to_program(jaxpr, with_rules=False)
    return program.run([*arguments, *constants], _apply)


def _apply(step, *operands):
    if step.name == "custom_jvp_call":
        return _run(step.params["call_jaxpr"], operands)
    if step.name == "cond":
        return _run(step.params["branches"][int(operands[0])], operands[1:])
    if step.name == "while" or (step.name == "scan" and step.params["length"] != 1):
        return quick_jit(lambda *x: step(*x))(*operands)
    if step.name != "scan":
        return step(*operands)
    # A scan of one pass is its body, less the axis that is scanned over.
    body, results = step.params["jaxpr"], jax.eval_shape(step, *operands)
    inputs = [x.reshape(wanted.shape) for x, wanted in zip(operands, body.in_avals, strict=True)]
    return [x.reshape(wanted.shape) for x, wanted in zip(_run(body, inputs), results, strict=True)]
