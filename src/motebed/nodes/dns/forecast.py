"""Forecasts what a name server writes."""

from motebed.nodes.forecast import Forecast, Outline


def forecast(name: str, run: Outline) -> Forecast:
    """Returns no messages: look-ups are few beside them."""
    return Forecast(has_log=True)
