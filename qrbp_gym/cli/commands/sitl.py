"""`qrbp sitl`."""

import functools
import importlib.util
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym.cli.support import console, sitl_runs
from qrbp_gym.cli.support.destinations import write_unless_edited
from qrbp_gym.cli.support.own_controller import is_onnx
from qrbp_gym.cli.tables.autopilots import print_counts, print_flight
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import PLOT_SUFFIXES, atomic_file, check_suffix, check_writable
from qrbp_gym.registry import DEFAULT_ACTION_MODE, DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.scoring.score import Score

app = typer.Typer(rich_markup_mode=None)

AutopilotOption = Annotated[str, typer.Option(metavar="NAME", help="ardupilot or px4.")]
ConditionsOption = Annotated[str, typer.Option(metavar="NAME|FILE", help="calm, gusty, harsh, field or a TOML file.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Draws the wind, noise and vehicle.")]
LogOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the flight log: CSV or NPZ.")]
WindowOption = Annotated[bool, typer.Option("--window", help="Watch it, in real time. Space pauses; Esc closes.")]

_INTERRUPTED, _FAILED = 130, 1
_POLICY_SCENARIO = "round-trip"


@app.callback(invoke_without_command=True, short_help="Fly the vehicle with ArduPilot's or PX4's SITL.")
def serve(
    context: typer.Context,
    autopilot: AutopilotOption = "ardupilot",
    port: Annotated[
        int, typer.Option(min=0, max=65_535, help="UDP. For PX4 it is TCP, and 4560. With 0, any that is free.")
    ] = 9002,
    speedup: Annotated[
        float | None, typer.Option(min=0.1, help="The most times real time. Default: as fast as the autopilot goes.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: ConditionsOption = "calm",
    seed: SeedOption = 0,
    log: LogOption = None,
    window: WindowOption = False,
    as_json: console.JsonOption = False,
) -> None:
    """Be the physics of an autopilot's SITL, in lockstep, until Ctrl-C.

    \b
      qrbp sitl parameters --vehicle mine.toml --output mine.parm
      qrbp sitl --vehicle mine.toml --conditions gusty --window --log flight.npz
      arduplane --model JSON:127.0.0.1 --defaults mine.parm

    \b
      qrbp sitl --autopilot px4 --speedup 1
      PX4_SYS_AUTOSTART=1045 px4
    """
    if context.invoked_subcommand is not None:
        if typed := console.typed_options(context, context.params):
            raise InputError(f"options go after {context.invoked_subcommand}, and {typed[0]} came before it")
        return
    from qrbp_gym.sitl.autopilots import bridge_of
    from qrbp_gym.sitl.bridge.server import run

    kind = bridge_of(autopilot)
    port = port if console.typed_options(context, ["port"]) else kind.PORT
    sitl_runs.check_destinations([vehicle, conditions], log)
    aircraft, tell = sitl_runs.aircraft_of(vehicle, conditions, seed), console.warn if as_json else console.say
    with sitl_runs.watching(aircraft, None, wanted=window) as view, sitl_runs.stop_requests(view) as stopped:
        counted = run(kind, aircraft, host, port, log, tell, view, stopped, speedup or math.inf)
        (console.print_json if as_json else print_counts)(counted)
    raise typer.Exit(_INTERRUPTED)


@app.command(short_help="Write an autopilot's parameters for a vehicle.")
def parameters(
    autopilot: AutopilotOption = "ardupilot",
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    firmware: Annotated[
        str | None, typer.Option(metavar="VERSION", help="ArduPlane's, from 4.5, the default, to 4.7.")
    ] = None,
    offboard: Annotated[bool, typer.Option("--offboard", help="Add what PX4 needs to be flown by a policy.")] = False,
    no_sitl: Annotated[bool, typer.Option("--no-sitl", help="Leave out what is only for SITL.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: print the file.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write the parameters for a vehicle: its frame, motors, speeds and first gains.

    ArduPlane's are a .parm file, and PX4's a .params file for QGroundControl.
    """
    from qrbp_gym.sitl.autopilots import parameter_file
    from qrbp_gym.vehicle.catalogue import load_vehicle

    if output is not None:
        check_writable(output)
    text = parameter_file(autopilot, load_vehicle(vehicle), firmware, simulated=not no_sitl, offboard=offboard)
    if output is None:
        print(text, end="")
        return
    write_unless_edited(output, text, force=force)
    console.say(f"Parameters: {output}")


@app.command(short_help="Fly a mission or a policy with a SITL binary, and score it.")
def fly(
    context: typer.Context,
    binary: Annotated[
        str, typer.Argument(metavar="BINARY", help="build/sitl/bin/arduplane, or build/px4_sitl_default/bin/px4.")
    ],
    autopilot: AutopilotOption = "ardupilot",
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario",
            "--mission",
            metavar="NAME|FILE",
            help=f"A .plan or .waypoints file, in place of the circuit. For a policy, any; {_POLICY_SCENARIO} if none.",
        ),
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME|FILE.onnx", help="Fly it through PX4's offboard mode.")
    ] = None,
    controller: Annotated[
        str | None, typer.Option(metavar="MODULE:FACTORY", help="The same for your own policy, made by factory(env).")
    ] = None,
    weights: console.WeightsOption = None,
    action_mode: console.ActionModeOption = DEFAULT_ACTION_MODE,
    observation: console.ObservationOption = "full",
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: ConditionsOption = "calm",
    seed: SeedOption = 0,
    parameters: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: what `qrbp sitl parameters` writes.")
    ] = None,
    log: LogOption = None,
    bin_log: Annotated[
        Path | None, typer.Option("--bin-log", "--ulog", metavar="FILE", help="Keep the autopilot's own log.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Plot the flight: PNG, SVG or PDF.")] = None,
    window: WindowOption = False,
    as_json: console.JsonOption = False,
) -> None:
    """Start the binary, and have it take off, hover, fly a circuit on its wings and land. Exits with 1 if it fails.

    \b
      qrbp sitl fly ardupilot/build/sitl/bin/arduplane --conditions gusty --plot flight.png
      qrbp sitl fly --autopilot px4 build/px4_sitl_default/bin/px4 --mission survey.plan
      qrbp sitl fly --autopilot px4 build/px4_sitl_default/bin/px4 --policy incremental --scenario round-trip
    """
    if importlib.util.find_spec("pymavlink") is None:
        raise InputError('qrbp sitl fly needs pymavlink: pip install "qrbp-gym[logs]"')
    from qrbp_gym.sitl import autopilots
    from qrbp_gym.sitl.scripted import figure, flight, process, route
    from qrbp_gym.sitl.scripted.session import Setup
    from qrbp_gym.sitl.tuning.parameter_file import read_tune

    pilot, has_policy = autopilots.pilot_of(autopilot), bool(policy or controller or weights)
    program = process.find_binary(binary)
    if autopilot != "px4" and (has_policy or program.name == "px4"):
        raise InputError(
            f"{'a policy flies only through' if has_policy else 'this binary is'} PX4: add --autopilot px4"
        )
    if (
        not controller
        and (typed := console.typed_options(context, ["action_mode", "observation"]))
        and not is_onnx(policy)
    ):
        raise InputError(f"{typed[0]} is for your own policy, from --controller")
    read = [program, vehicle, conditions, parameters, scenario, policy, weights]
    sitl_runs.check_destinations(read, log, bin_log, plot)
    if plot is not None:
        check_suffix(plot, "a plot", PLOT_SUFFIXES)
    given, tell = parameters and read_tune(parameters), console.warn if as_json else console.say

    if has_policy:
        from qrbp_gym.sitl.px4.policy_flight import fly_policy

        interface = {"action_mode": action_mode, "observation": observation}
        entrant, brought = sitl_runs.entrant_of(policy, controller, weights, interface)
        task = _task(scenario, vehicle if console.typed_options(context, ["vehicle"]) else brought, conditions)
        tune = given or autopilots.tune_for(autopilot, task["vehicle"], program)
        with sitl_runs.stop_requests(None) as stopped:
            result = fly_policy(Setup(program, tune, bin_log, tell, stopped), entrant, task, seed, window=window)
        scores, summary, own_log = result.scores, result.summary, result.own_log
        flight_log = scores[0].logs[0] if scores else None
        draw = functools.partial(figure.policy_figure, scores)
    else:
        aircraft = sitl_runs.aircraft_of(vehicle, conditions, seed)
        way = route.read_route(scenario, aircraft.vehicle) if scenario else route.circuit(aircraft.vehicle)
        tune = given or autopilots.tune_for(autopilot, aircraft.vehicle, program)
        with sitl_runs.watching(aircraft, way.path, wanted=window) as view, sitl_runs.stop_requests(view) as stopped:
            flown = flight.fly(pilot, Setup(program, tune, bin_log, tell, stopped), aircraft, way, view)
        scores, summary, own_log, flight_log = [], flown.summary, flown.own_log, flown.log
        draw = functools.partial(figure.flight_figure, flown, aircraft, way, pilot.TITLE)

    if flight_log is None:
        log = plot = None
    elif log is not None:
        flight_log.save(log)
    if plot is not None:
        from qrbp_gym.report.drawing import encoded

        with atomic_file(plot) as stream:
            stream.write(encoded(draw(), plot.suffix[1:].lower()))
    if as_json:
        console.print_json(summary)
    else:
        _print(summary, scores, {"Log": log, f"{pilot.TITLE}'s log": own_log, "Plot": plot})
    raise typer.Exit(_INTERRUPTED if stopped() else _FAILED if summary["faults"] else 0)


def _task(scenario: str | None, vehicle: str | None, conditions: str) -> dict[str, Any]:
    """As `qrbp evaluate` would fly it."""
    from qrbp_gym.cli.support.missions import task_keywords
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.envs.task.keywords import find_scenario
    from qrbp_gym.plant.catalogue import DEFAULT_PLANT
    from qrbp_gym.vehicle.catalogue import load_vehicle

    find_scenario(scenario := scenario or _POLICY_SCENARIO)
    weather, typed = CONDITIONS.find(conditions), load_vehicle(vehicle) if vehicle else None
    with console.progress_bar() as progress:
        planning = {"plant": DEFAULT_PLANT, "force_model": "matched", "progress": progress}
        return task_keywords(scenario, typed, "trim", None, **planning) | {"conditions": weather}


def _print(summary: dict[str, Any], scores: list["Score"], written: dict[str, Path | None]) -> None:
    console.say()
    if scores:
        from qrbp_gym.cli.tables.scores import print_scores

        print_scores(scores)
    print_flight(summary)
    for label, path in written.items():
        if path is not None:
            console.say(f"{label}: {path}")
