"""Model-free expansions of implied volatility, to any order."""

from ._maps import (
    JointTerms,
    LargeStrikeTerms,
    LongExpiryTerms,
    ShortExpiryTerms,
    at_the_money_terms,
    joint_terms,
    large_strike_terms,
    lee_wing_slope,
    long_expiry_terms,
    short_expiry_terms,
)

__all__ = [
    "JointTerms",
    "LargeStrikeTerms",
    "LongExpiryTerms",
    "ShortExpiryTerms",
    "at_the_money_terms",
    "joint_terms",
    "large_strike_terms",
    "lee_wing_slope",
    "long_expiry_terms",
    "short_expiry_terms",
]
