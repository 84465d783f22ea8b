"""`qrbp sitl`."""

import contextlib
import importlib.util
import math
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import check_apart, write_unless_edited
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import PLOT_SUFFIXES, atomic_file, check_suffix, check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.sitl.bridge.aircraft import Aircraft
    from qrbp_gym.sitl.bridge.live import LiveView

app = typer.Typer(rich_markup_mode=None)

ConditionsOption = Annotated[str, typer.Option(metavar="NAME|FILE", help="calm, gusty, harsh, field or a TOML file.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Draws the wind, noise and vehicle.")]
LogOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the flight log: CSV or NPZ.")]
WindowOption = Annotated[bool, typer.Option("--window", help="Watch it, in real time. Space pauses; Esc closes.")]

_INTERRUPTED, _FAILED = 130, 1


@app.callback(invoke_without_command=True, short_help="Fly the vehicle with ArduPilot's SITL.")
def serve(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="UDP. With 0, any that is free.")] = 9002,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: ConditionsOption = "calm",
    seed: SeedOption = 0,
    log: LogOption = None,
    window: WindowOption = False,
    as_json: console.JsonOption = False,
) -> None:
    """Be the physics of ArduPilot's SITL, through its JSON interface, until Ctrl-C.

    \b
      qrbp sitl parameters --vehicle mine.toml --output mine.parm
      qrbp sitl --vehicle mine.toml --conditions gusty --window --log flight.npz
      arduplane --model JSON:127.0.0.1 --defaults mine.parm
    """
    if context.invoked_subcommand is not None:
        if typed := console.typed_options(context, context.params):
            raise InputError(f"options go after {context.invoked_subcommand}, and {typed[0]} came before it")
        return
    from qrbp_gym.sitl.bridge.server import run

    _check_destinations([vehicle, conditions], log)
    aircraft, tell = _aircraft(vehicle, conditions, seed), console.warn if as_json else console.say
    with _watching(aircraft, None, wanted=window) as view, _stop_requests(view) as stopped:
        summary = run(aircraft, host, port, log, tell, view, stopped)
        if as_json:
            console.print_json(summary)
        else:
            dropped = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in summary["dropped"].items())
            console.say("Frames: {frames:,}. Resends: {resends:,}. Restarts: {restarts:,}.".format(**summary))
            console.say(f"Packets dropped: {dropped or 'none'}.")
    raise typer.Exit(_INTERRUPTED)


@app.command(short_help="Write ArduPlane's parameters for a vehicle.")
def parameters(
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.parm", help="Default: print the file.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write ArduPlane 4.5's parameters for a vehicle: its frame, motors, thrust curve, speeds and first gains."""
    from qrbp_gym.sitl.tuning.parameters import parameter_file
    from qrbp_gym.vehicle.catalogue import load_vehicle

    if output is not None:
        check_writable(output)
    text = parameter_file(load_vehicle(vehicle))
    if output is None:
        print(text, end="")
        return
    write_unless_edited(output, text, force=force)
    console.say(f"Parameters: {output}")


@app.command(short_help="Fly a whole mission with a SITL binary, and score it.")
def fly(
    binary: Annotated[str, typer.Argument(metavar="BINARY", help="ArduPlane's SITL: build/sitl/bin/arduplane.")],
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: ConditionsOption = "calm",
    seed: SeedOption = 0,
    parameters: Annotated[
        Path | None, typer.Option(metavar="FILE.parm", help="Default: what `qrbp sitl parameters` writes.")
    ] = None,
    log: LogOption = None,
    bin_log: Annotated[Path | None, typer.Option(metavar="FILE.bin", help="Keep ArduPilot's own log.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Plot the flight: PNG, SVG or PDF.")] = None,
    window: WindowOption = False,
    as_json: console.JsonOption = False,
) -> None:
    """Start the binary, and have it take off, hover, fly a circuit on its wings and land. Exits with 1 if it fails.

    \b
      qrbp sitl fly ardupilot/build/sitl/bin/arduplane --conditions gusty --plot flight.png
    """
    if importlib.util.find_spec("pymavlink") is None:
        raise InputError('qrbp sitl fly needs pymavlink: pip install "qrbp-gym[logs]"')
    from qrbp_gym.sitl.scripted import circuit, process
    from qrbp_gym.sitl.scripted import flight as scripted
    from qrbp_gym.sitl.tuning.parameter_file import parse_tune, read_tune
    from qrbp_gym.sitl.tuning.parameters import parameter_file

    program = process.find_binary(binary)
    _check_destinations([program, vehicle, conditions, parameters], log, bin_log, plot)
    if plot is not None:
        check_suffix(plot, "a plot", PLOT_SUFFIXES)
    aircraft, tell = _aircraft(vehicle, conditions, seed), console.warn if as_json else console.say
    tune = read_tune(parameters) if parameters else parse_tune(parameter_file(aircraft.vehicle), "the parameters")
    with _watching(aircraft, circuit.path(aircraft.vehicle), wanted=window) as view, _stop_requests(view) as stopped:
        flown = scripted.fly(program, aircraft, tune, bin_log=bin_log, tell=tell, view=view, stopped=stopped)
        if log is not None:
            flown.log.save(log)
    if plot is not None:
        from qrbp_gym.report.drawing import encoded
        from qrbp_gym.sitl.scripted.figure import flight_figure

        with atomic_file(plot) as stream:
            stream.write(encoded(flight_figure(flown, aircraft), plot.suffix[1:].lower()))
    if as_json:
        console.print_json(flown.summary)
    else:
        _print_score(flown.summary)
        for label, path in (("Log", log), ("ArduPilot's log", flown.bin_log), ("Plot", plot)):
            if path is not None:
                console.say(f"{label}: {path}")
    raise typer.Exit(_INTERRUPTED if stopped() else _FAILED if flown.summary["faults"] else 0)


def _aircraft(vehicle: str, conditions: str, seed: int) -> "Aircraft":
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.sitl.bridge.aircraft import Aircraft
    from qrbp_gym.vehicle.catalogue import load_vehicle

    with console.progress_bar():  # for its care of Ctrl-C inside CasADi
        return Aircraft(load_vehicle(vehicle), CONDITIONS.find(conditions), seed)


def _check_destinations(read: list[Any], log: Path | None, *others: Path | None) -> None:
    check_apart([Path(each) for each in read if each], [log, *others])
    if log is not None:
        check_suffix(log, "a flight log", (".csv", ".npz"))


@contextlib.contextmanager
def _watching(aircraft: "Aircraft", path: Any, *, wanted: bool) -> Iterator["LiveView | None"]:
    if not wanted:
        yield None
        return
    from qrbp_gym.sitl.bridge.live import LiveView

    with contextlib.closing(LiveView(aircraft, path)) as view:
        yield view


@contextlib.contextmanager
def _stop_requests(view: "LiveView | None") -> Iterator[Callable[[], bool]]:
    """Ctrl-C only asks, so that neither a frame nor a file is cut short."""
    asked: list[int] = []

    def ask(number: int, _: object) -> None:
        asked.append(number)
        if view is not None:
            view.dismiss()

    with contextlib.ExitStack() as stack:
        for name in ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup
                stack.callback(signal.signal, number, signal.signal(number, ask))
        yield lambda: bool(asked)


def _print_score(summary: dict[str, Any]) -> None:
    rows = []
    if summary["hover_error"] is not None:
        rows.append(
            ("hover", f"within {summary['hover_error']:.2f} m and {math.degrees(summary['heading_error']):.1f}°")
        )
    for way in ("out", "back"):
        if heights := summary[f"transition_{way}"]:
            rows.append(
                (f"transition {way}", "{height_gained:.1f} m gained, {height_lost:.1f} m lost".format(**heights))
            )
    if summary["waypoint_distances"]:
        rows.append(("waypoints", f"passed at {', '.join(f'{each:.0f}' for each in summary['waypoint_distances'])} m"))
    if summary["landing_error"] is not None:
        landing = "{landing_error:.2f} m from home, at {touchdown_speed:.2f} m/s, after {flight_time:.0f} s"
        rows += [("landing", landing.format(**summary)), ("at rest", f"{summary['resting_error']:.2f} m from home")]
    costs = {name: round(1e6 * seconds) for name, seconds in summary["processor_time_a_frame"].items()}
    rows.append(("speed", f"{summary['real_time_multiple']:.1f} times real time"))
    rows.append(("a frame costs", "{bridge} µs here, {autopilot} µs in the autopilot".format(**costs)))
    console.say()
    console.print_table(f"Outcome: {summary['outcome']}", ("Part", "Result"), rows, text_columns=2)
    for fault in summary["faults"]:
        console.say(f"{fault[0].upper()}{fault[1:]}.")
