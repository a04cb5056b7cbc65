"""Axes that need no screen."""

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Flat axes. They are rendered after the test, since that is when a bad label fails."""
    figure = Figure(layout="constrained")
    yield figure.add_subplot()
    figure.draw_without_rendering()
