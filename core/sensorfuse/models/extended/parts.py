"""The compiled parts of each model. One kernel runs them all, so a new spec compiles nothing."""

from sensorfuse.compiled import inner, tiny
from sensorfuse.models.attitude import dynamics as attitude
from sensorfuse.models.equations import dynamics as equations
from sensorfuse.models.extended.state import ATTITUDE, MOTION, Body, Channel, Filter
from sensorfuse.models.motion import dynamics as motion
from sensorfuse.models.motion import sight


@tiny
def move(it: Filter, place: int, body: Body, span: float) -> None:
    """Move the model's part of this Gaussian's mean, and list its F and Q."""
    if it.core.rules.model == MOTION:
        motion.move(it, place, body, span)
    elif it.core.rules.model == ATTITUDE:
        attitude.move(it, place, body, span)
    else:
        equations.move(it, place, span)


@tiny
def unit(it: Filter, channel: Channel) -> float:
    """Of a channel's readings, in that of its noise."""
    return sight.unit(it, channel) if it.core.rules.geographic else 1.0


@tiny
def see(it: Filter, place: int, channel: Channel) -> tuple[float, float, float]:
    """List ∂h/∂x. Returns the reading, h(x), and the variance of what that straight line leaves out."""
    if it.core.rules.model == MOTION:
        return sight.see(it, place, channel)
    return attitude.see(it, place, channel) if it.core.rules.model == ATTITUDE else equations.see(it, place, channel)


@tiny
def worth(it: Filter, channel: Channel) -> float:
    """1; or 0 if its innovation should teach the model's noises nothing."""
    return sight.worth(it, channel) if it.core.rules.model == MOTION else 1.0


@tiny
def constrain(it: Filter, place: int, index: int) -> tuple[float, float, float, float]:
    """List something that is known of the state, if there is anything.

    Returns its residual, its variance, the multiple of the learned `slip` that adds to that, and its worth.
    """
    return sight.constrain(it, place, index) if it.core.rules.model == MOTION else attitude.constrain(it, place, index)


@inner
def show(it: Filter, place: int, body: Body) -> None:
    """Put the estimates in `SHOWN`. List their derivatives by the state as terms, in order, with each as `other`."""
    if it.core.rules.model == MOTION:
        motion.show(it, place, body)
    elif it.core.rules.model == ATTITUDE:
        attitude.show(it, place, body)
    else:
        equations.show(it, place)
