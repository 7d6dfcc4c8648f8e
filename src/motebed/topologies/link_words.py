"""Says in a few words what a link is asked to do."""

from motebed.topologies.curves import Constant, Curve, Saw
from motebed.topologies.link import MTU, UNLIMITED, ZERO, BurstyLoss, Profile


def _asked(curve: Curve | BurstyLoss, factor: float, unit: str) -> str:
    if curve in (ZERO, UNLIMITED):
        return ""
    if isinstance(curve, BurstyLoss):
        in_burst = curve.enter / (curve.enter + curve.leave or 1)
        return f"{(in_burst * curve.bad + (1 - in_burst) * curve.good) * factor:.3g}{unit}, bursty"
    if isinstance(curve, Saw):
        return f"saw, {curve.low * factor:g} to {curve.high * factor:g}{unit}"
    return f"{curve.value * factor:g}{unit}" if isinstance(curve, Constant) else "steps"


def values_of(profile: Profile) -> tuple[str, str, str]:
    """Returns the delay, the rate and the loss. Each is empty where it is ideal."""
    return (
        _asked(profile.delay, 1000, " ms"),
        _asked(profile.rate, 0.001, " kbit/s"),
        _asked(profile.loss, 100, "%"),
    )


def profile_text(profile: Profile) -> str:
    """Returns all that is not ideal, such as "delay 15 ms; loss 1%"."""
    values = dict(zip(("delay", "rate", "loss"), values_of(profile), strict=True)) | {
        "jitter": _asked(profile.jitter, 1000, " ms"),
        "queue": "" if profile.queue is None else str(profile.queue),
        "duplicate": _asked(Constant(profile.duplicate), 100, "%"),
        "corrupt": _asked(Constant(profile.corrupt), 100, "%"),
        "mtu": str(profile.mtu) if profile.mtu < MTU else "",
    }
    return "; ".join(f"{name} {value}" for name, value in values.items() if value)
