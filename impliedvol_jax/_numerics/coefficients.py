"""Fitted coefficients, lowest power first. Written by scripts/fit_coefficients.py."""

# fmt: off

# Polynomials P with 2 atanh(s) = s (2 + s^2 P(s^2)) for |s| <= 0.2; relative errors.

# For early steps, error 4e-07.
ATANH_ROUGH = (
    0.6664573464074521, 0.4165944384417969,
)

# For float32, error 3e-09.
ATANH_SINGLE = (
    0.6666695195401836, 0.39957370337859893, 0.30370247892987307,
)

# For float64, error 2e-17.
ATANH_DOUBLE = (
    0.6666666666667292, 0.3999999999604415, 0.2857142941636367,
    0.2222213678084414, 0.18186426523576543, 0.15248779379737257,
    0.15379146439119537,
)
