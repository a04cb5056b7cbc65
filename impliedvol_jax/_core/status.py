"""The outcome of inverting one price."""

import enum


class Status(enum.IntEnum):
    """Why a price has an implied volatility, or has none. ``status`` returns these codes.

    Example:
        >>> iv.Status(int(iv.black.status(5.0, 110.0, 100.0, 1.0))).name
        'BELOW_INTRINSIC'
    """

    OK = 0
    """The vol is positive and finite."""
    NO_TIME_VALUE = 1
    """The price is the intrinsic value up to rounding. The vol is 0."""
    BELOW_INTRINSIC = 2
    """The price is below the discounted intrinsic value. The vol is NaN."""
    ABOVE_MAXIMUM = 3
    """The price is above the limit for infinite vol. The vol is NaN."""
    EXPIRED = 4
    """The expiry is zero or negative. The vol is NaN."""
    INVALID_INPUT = 5
    """A NaN, an infinity, a negative price, or a forward, strike or discount out of range."""
