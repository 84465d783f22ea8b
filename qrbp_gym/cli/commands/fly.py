"""`qrbp fly`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.entrants import Entrants
from qrbp_gym.cli.support.missions import check_names, task_keywords
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.files.atomic import check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.rendering.draw.palette import FLIGHTS

if TYPE_CHECKING:
    from qrbp_gym.planning.mission import Mission
    from qrbp_gym.scoring.flight_log import FlightLog
    from qrbp_gym.vehicle.description import Vehicle

_SLOWEST, _FASTEST = 0.05, 50.0
_FLYING_OPTIONS = (
    "policy",
    "controller",
    "weights",
    "plant",
    "force_model",
    "conditions",
    "seed",
    "action_mode",
    "observation",
    "starts",
    "references",
    "without",
    "precision",
    "integrator",
)


def command(
    context: typer.Context,
    mission: Annotated[
        str | None,
        typer.Argument(
            metavar="MISSION",
            help="A scenario, an environment id, or a mission or plan file. Default: hover-to-forward.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated, to overlay. Default: feedforward.")
    ] = None,
    controller: console.ControllerOption = None,
    weights: console.WeightsOption = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    force_model: console.ForceModelOption = "matched",
    conditions: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="calm, gusty, harsh, field or a TOML file.")
    ] = "calm",
    seed: Annotated[int, typer.Option(min=0, help="Draws the wind, noise and vehicle, alike for every policy.")] = 0,
    action_mode: console.ActionModeOption = registry.DEFAULT_ACTION_MODE,
    observation: console.ObservationOption = "full",
    starts: console.StartsOption = None,
    references: console.ReferencesOption = None,
    without: console.WithoutOption = None,
    precision: console.PrecisionOption = "float64",
    integrator: Annotated[
        str | None, typer.Option(metavar="NAME", help="fast or rk4. Default: the id's, or fast.")
    ] = None,
    keyboard: Annotated[
        bool, typer.Option("--keyboard", help="Fly it yourself, by velocity, from the mission's start.")
    ] = False,
    log: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Replay a saved flight log instead. May be repeated.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="FACTOR", help="Playback speed: 0.5 is slow motion.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Play again and again, until the window is closed.")] = False,
    gif: Annotated[
        Path | None, typer.Option(metavar="FILE.gif", help="Save a GIF, with no window. It needs no display.")
    ] = None,
    as_json: console.JsonOption = False,
) -> None:
    """Watch a mission in a window, or save it as a GIF. Space pauses; Esc or Q closes.

    \b
      qrbp fly
      qrbp fly forward-to-hover --policy feedforward --policy feedback
      qrbp fly my-mission.toml --conditions gusty --gif flight.gif
      qrbp fly --keyboard --conditions gusty
      qrbp fly --log logs/hover-to-forward.feedback.npz
    """
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.envs.task.keywords import brought_by
    from qrbp_gym.rendering.output.gif import save_gif
    from qrbp_gym.rendering.output.replay import Replay
    from qrbp_gym.rendering.output.window import start_display
    from qrbp_gym.rendering.scene import caption
    from qrbp_gym.vehicle.catalogue import load_vehicle

    names = list(
        dict.fromkeys(
            policy or ([] if (controller and not weights) or log else ["learned" if weights else "feedforward"])
        )
    )
    _check(names, len(names) + len(controller or ()) + len(log or ()), speed, gif)
    if not console.typed_options(context, ["vehicle"]):
        vehicle = brought_by(mission).get("vehicle", vehicle)
    flown, weather = load_vehicle(vehicle), CONDITIONS.find(conditions)
    if keyboard:
        _fly_by_hand(context, mission, flown, plant, conditions=weather, seed=seed)
        return
    if log:
        if typed := console.typed_options(context, _FLYING_OPTIONS):
            raise InputError(f"{typed[0]} cannot go with --log, which replays what was flown already")
        logs, course = _read(log, mission, flown)
        words = f"{flown.name} · replay"
    else:
        scenario = mission or registry.PAPER_SCENARIOS[0]
        check_names([scenario], references)
        entrants = Entrants(names, controller or [], without or [], 1, action_mode, observation, weights)
        if entrants.vehicle and not console.typed_options(context, ["vehicle"]):
            flown = load_vehicle(entrants.vehicle)
        words = caption(flown.name, plant, weather.name)
    if gif is None:
        start_display()
    with console.progress_bar() as progress:
        if not log:
            task = task_keywords(
                scenario, flown, starts, references, plant=plant, force_model=force_model, progress=progress
            )
            task |= {"precision": precision} | ({"integrator": integrator} if integrator else {})
            scores = entrants.scores(1, conditions=weather, seed=seed, progress=progress, **task)
            # The user's controllers come first, so that the close-up is theirs.
            logs = [score.logs[0] for score in (*scores[len(names) :], *scores[: len(names)])]
            course = _mission_flown(task, seed)
        replay = Replay(logs, course, flown, words, speed)
        if gif is not None:
            save_gif(gif, replay, progress)
    if gif is None:
        replay.play(loop=loop)
    _report(logs, gif, as_json)


def _fly_by_hand(context: typer.Context, scenario: str | None, vehicle: "Vehicle", plant: str, **settings: Any) -> None:
    from qrbp_gym.rendering.output.piloting import KEYS, PilotedFlight
    from qrbp_gym.rendering.output.window import start_display

    allowed = ("mission", "keyboard", "vehicle", "plant", "conditions", "seed")
    if typed := console.typed_options(context, [name for name in context.params if name not in allowed]):
        raise InputError(f"{typed[0].replace('--as-', '--')} cannot go with --keyboard, where you are the policy")
    start_display()
    with console.progress_bar() as progress:
        task = task_keywords(
            scenario or "hover", vehicle, None, None, plant=plant, force_model="matched", progress=progress
        )
        flight = PilotedFlight(**task, **settings)
    console.say(KEYS)
    console.say(flight.fly())


def _check(policies: list[str], flights: int, speed: float, gif: Path | None) -> None:
    for name in policies:
        if name not in registry.POLICIES:
            raise unknown_name("policy", name, registry.POLICIES)
    if flights > len(FLIGHTS):
        raise InputError(f"one picture holds at most {len(FLIGHTS)} flights, not {flights}")
    if not _SLOWEST <= speed <= _FASTEST:
        raise InputError(f"--speed should be from {_SLOWEST:g} to {_FASTEST:g}, not {speed:g}")
    if gif is not None:
        check_writable(gif)
        if gif.suffix.lower() != ".gif":
            raise InputError(f"{gif}: the name after --gif should end in .gif")


def _mission_flown(task: dict[str, Any], seed: int) -> "Mission":
    from qrbp_gym.envs.single import QrbpEnv

    if task["scenario"] is not None:
        return task["scenario"].mission  # type: ignore[no-any-return]
    env = QrbpEnv(version=registry.VERSION, **task)
    env.reset(seed=seed)
    return env.mission


def _read(paths: list[Path], scenario: str | None, vehicle: "Vehicle") -> tuple[list["FlightLog"], "Mission"]:
    """A log names its mission, but does not hold the obstacles."""
    import numpy as np

    from qrbp_gym.envs.task.keywords import find_scenario
    from qrbp_gym.planning.mission import MAX_DURATION
    from qrbp_gym.planning.plan import Plan
    from qrbp_gym.plant import rotations
    from qrbp_gym.plant.symbolic import over_rows
    from qrbp_gym.scenarios.tables import TabledPath
    from qrbp_gym.scenarios.track import reference_mission
    from qrbp_gym.scoring.flight_log import FlightLog
    from qrbp_gym.sitl.bridge.logbook import OPEN_FIELD

    logs = [FlightLog.load(path) for path in paths]
    own = OPEN_FIELD if logs[0].scenario == OPEN_FIELD.name else logs[0].scenario
    try:
        found = reference_mission(logs[0].scenario, vehicle) or find_scenario(scenario or own)
    except InputError as error:
        if scenario is not None:
            raise
        raise InputError(
            f"{paths[0]}: give its mission's file too, as in qrbp fly FILE --log {paths[0]}: {error}"
        ) from None
    mission = found.mission if isinstance(found, Plan) else found
    for path, log in zip(paths, logs, strict=True):
        if log.scenario != mission.name:
            raise InputError(f"{path}: scenario: this is a flight of {log.scenario!r}, not of {mission.name!r}")
        if (
            len(log.time) < 2
            or log.time[0] != 0
            or not np.all(np.diff(log.time) >= 0)
            or not 0 < log.time[-1] <= MAX_DURATION + 1
        ):
            raise InputError(f"{path}: time: should rise from 0, to {MAX_DURATION:g} s at most")
    if not isinstance(found, Plan) and mission.wind is None and not isinstance(found, TabledPath):
        # The environment's `heading` keyword may have turned the mission. In still air a flight starts facing along it.
        start = over_rows(lambda attitude: rotations.to_euler(rotations.matrix(attitude)), logs[0].attitude[:1])
        mission = mission.replace(heading=float(start[0, 2]))
    return logs, mission


def _report(logs: list["FlightLog"], gif: Path | None, as_json: bool) -> None:
    import numpy as np

    flights: list[dict[str, Any]] = [
        {
            "policy": log.policy,
            "outcome": log.outcome,
            "max_position_error": float(np.hypot.reduce(log.position_error, axis=1).max()),
        }
        for log in logs
    ]
    if as_json:
        console.print_json({"scenario": logs[0].scenario, "flights": flights, "gif": gif and str(gif)})
        return
    for flight in flights:
        console.say("{policy}: {outcome}, at most {max_position_error:.3f} m from the plan".format(**flight))
    if gif is not None:
        console.say(f"GIF: {gif} ({gif.stat().st_size / 1e6:.1f} MB)")
