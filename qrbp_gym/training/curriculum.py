"""What a network is trained on: the tasks, and the domain randomisation of their conditions."""

from qrbp_gym.disturbances.conditions import CONDITIONS, Conditions
from qrbp_gym.envs.task.keywords import Task, make_task
from qrbp_gym.registry import VERSION

SHIPPED_TASKS = tuple(
    f"QRBP/{name}-v{VERSION}"
    for name in ("Track", "HoverToForward", "Track", "ForwardToHover", "Recover", "ForwardToHover", "RoundTrip")
)
"""With the hardest more than once."""

_ON_THE_GROUND = {"altitude": 0.0, "forward_speed": 0.0, "climb_rate": 0.0}
HOP = {"name": "hop", "start": _ON_THE_GROUND, "goal": {"x": 6.0, "y": 0.0, **_ON_THE_GROUND}}


def practice(like: Task) -> list[Task]:
    """A round trip is mostly cruise, so its take-off and landing are practised apart."""
    plant = like.context.plant
    return [make_task(HOP, vehicle=plant.vehicle, dt=plant.dt, starts="scattered", action_mode="thrust-rates")]


def around(conditions: Conditions) -> list[Conditions]:
    """These conditions, in weaker and stronger wind too, and calm air."""
    return [conditions, Conditions(), _blowing(conditions, 1.4), _blowing(conditions, 0.5), conditions]


def hard_air() -> list[Conditions]:
    """The shipped network's: from calm air to `harsh` behind the electronics of `field`."""
    gusty, harsh, field = (CONDITIONS.find(name) for name in ("gusty", "harsh", "field"))
    both = harsh.replace(action_delay=field.action_delay, sensor_delay=field.sensor_delay, noise=field.noise)
    return [harsh, field, Conditions(), harsh, gusty, _blowing(harsh, 1.1), _blowing(both, 0.8)]


def _blowing(conditions: Conditions, factor: float) -> Conditions:
    return conditions.replace(
        **{name: min(factor * getattr(conditions, name), 50.0) for name in ("wind_speed", "turbulence")}
    )
