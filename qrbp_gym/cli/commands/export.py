"""`qrbp export`."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym import registry
from qrbp_gym.aliases import Progress
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import make_folder
from qrbp_gym.cli.support.missions import check_names, task_keywords
from qrbp_gym.cli.support.own_controller import brought_vehicle, is_onnx
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.files.atomic import check_writable, write_text
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.export.c.flight_program import Subject
    from qrbp_gym.export.c.sources import Sources
    from qrbp_gym.export.c.trial import Flights, Trial

_DEFAULT_POLICIES = {"c": "incremental", "onnx": "learned"}
_EPISODES = 8
# m by which the C may stray from the Python policy in calm air, before that is remarked on.
_NEAR = 0.02
_LARGEST_OWN_FILE = 2**28


def command(
    context: typer.Context,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE.onnx",
            help="Any but mpc. Default: incremental; or learned, with --weights or --format onnx. "
            "Given your own network's file, it writes the C that goes round it.",
        ),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario",
            "--mission",
            metavar="NAME|FILE",
            help="Or an environment id. Default: hover-to-forward. ONNX takes several, and by default the paper's two.",
        ),
    ] = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    weights: console.WeightsOption = None,
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="It is made if need be.")] = Path("export"),
    kind: Annotated[str, typer.Option("--format", metavar="NAME", help="c or onnx.")] = "c",
    prefix: Annotated[str, typer.Option(metavar="NAME", help="Of the files, and of each name in the C.")] = "qrbp",
    observation: Annotated[
        str | None, typer.Option(metavar="NAME", help="body or full: write the C that goes round your own network.")
    ] = None,
    action_mode: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of your own network, or of the ONNX. Default: rotor-speed.")
    ] = None,
    dt: Annotated[float | None, typer.Option(metavar="SECONDS", help="Between steps. Default: 0.01.")] = None,
    check: Annotated[bool, typer.Option(help="Build and fly what is written, where the tools are at hand.")] = True,
    force: Annotated[bool, typer.Option("--force", help="Replace files that qrbp export did not write.")] = False,
    as_json: console.JsonOption = False,
) -> None:
    """Write a policy as C for a flight controller, or as ONNX. None of it has flown on an aircraft.

    \b
      qrbp export --policy incremental --scenario round-trip --output firmware
      qrbp export --weights policy.npz --format onnx --output model
      qrbp export --observation body --action-mode thrust-rates --scenario hover
    """
    from qrbp_gym.controllers.learned.network import Network
    from qrbp_gym.envs.task.keywords import make_task
    from qrbp_gym.export.c.flight_program import Subject
    from qrbp_gym.export.c.sources import checked_prefix, file_names
    from qrbp_gym.export.onnx.runtime import OnnxFile
    from qrbp_gym.vehicle.catalogue import load_vehicle

    kind, prefix = kind.lower(), checked_prefix(prefix)
    asked = {"observation": observation, "action_mode": action_mode, "dt": dt}
    interface: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    name = _built_in(policy, kind, weights is not None, interface)
    network = OnnxFile(policy) if policy and is_onnx(policy) else None
    interface = {"observation": "full" if name else "body"} | (network.interface if network else {}) | interface
    missions = scenario or list(registry.PAPER_SCENARIOS[: 1 if kind == "c" else 2])
    if kind == "c" and len(missions) > 1:
        raise InputError("--scenario: the C holds one plan. Export each, with a --prefix of its own")
    check_names(missions, None)
    options = {"weights": Network.load(weights)} if weights else {}
    chosen = vehicle if console.typed_options(context, ["vehicle"]) else brought_vehicle([network])
    typed = load_vehicle(chosen) if chosen else None
    names = file_names(prefix).values() if kind == "c" else [f"{prefix}_policy.onnx"]
    paths = [output] if kind == "onnx" and is_onnx(output) else [output / each for each in names]
    _check_destinations(paths, force=force)

    with console.progress_bar() as progress, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        planning = {"plant": "high-fidelity", "force_model": "matched", "progress": progress}
        tasks = [task_keywords(each, typed, "scattered", None, **planning) for each in dict.fromkeys(missions)]
        contexts = [make_task(**task, **interface).context for task in tasks]
        if kind == "onnx":
            found = _write_onnx(str(name), options, tasks if check else [], contexts, paths[0], progress)
        elif tasks[0]["scenario"] is None:
            raise InputError(f"{missions[0]} draws a reference for each episode, and the C holds one plan")
        else:
            subject = Subject(contexts[0], name, options, interface["observation"])
            flier = network and network.policy(subject.context, subject.observation)
            found = _write_c(subject, flier, prefix, paths[0].parent, Path(scratch) if check else None, progress)

    about: dict[str, Any] = {
        "policy": name or policy,
        "vehicle": contexts[0].plant.vehicle.name,
        "dt": contexts[0].plant.dt,
    }
    about |= {"scenarios": [each.plan.mission.name for each in contexts], "files": [*map(str, paths)]}
    if kind == "onnx" or name is None:
        about |= {"observation": interface["observation"], "action_mode": contexts[0].action_mode}
    (console.print_json if as_json else _print)(about | found)
    if found["fault"]:
        console.warn(f"qrbp: {found['fault']}")
        raise typer.Exit(1)


def _built_in(policy: str | None, kind: str, has_weights: bool, interface: dict[str, Any]) -> str | None:
    """Its name; or None, for the C that goes round a user's network."""
    from qrbp_gym.export.laws import check_exportable

    if kind not in _DEFAULT_POLICIES:
        raise unknown_name("format", kind, _DEFAULT_POLICIES)
    describes_own = "observation" in interface or (kind == "c" and "action_mode" in interface)
    if is_onnx(policy) if policy else describes_own and not has_weights and kind == "c":
        if kind == "onnx" or has_weights:
            raise InputError(f"{policy} is a whole network already, and takes neither --format onnx nor --weights")
        return None
    name = policy or ("learned" if has_weights else _DEFAULT_POLICIES[kind])
    check_exportable(name)
    if has_weights and name != "learned":
        raise InputError(f"--weights are for learned, and not for {name}")
    if interface.get("observation", "full") != "full" or (kind == "c" and "action_mode" in interface):
        raise InputError(
            f"{name} has its own observation and gives rotor speeds. For the C that goes round your own network, "
            "give --observation and --action-mode without --policy, --weights or --format"
        )
    return name


def _check_destinations(paths: list[Path], *, force: bool) -> None:
    from qrbp_gym.export.c.sources import MARKER

    folder = next(each for each in paths[0].absolute().parents if each.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write in {folder}: it is not a folder")
    for path in filter(Path.exists, paths):
        check_writable(path)
        try:
            with path.open("rb") as stream:
                ours = MARKER.encode() in stream.read(_LARGEST_OWN_FILE)
        except OSError:
            ours = False
        if not (ours or force):
            raise InputError(f"cannot write {path}: it exists, and is not an export. To replace it, add --force")


def _write_c(
    subject: "Subject", network: Any, prefix: str, folder: Path, scratch: Path | None, progress: Progress
) -> dict[str, Any]:
    from qrbp_gym.export.c.sources import write_sources
    from qrbp_gym.export.c.trial import Trial

    trial = Trial(subject, _EPISODES, network, progress)
    python = trial.in_python()
    progress("Writing the C", 0, 1)
    sources = write_sources(subject, prefix, python.inputs)
    found = {"plan_bytes": sources.plan_bytes, "plan_error": sources.plan_error, "fault": None, "checked": False}
    if scratch is not None:
        progress("Building the C", 0, 1)
        found |= _check_c(subject, sources, trial, python, scratch)
    make_folder(folder)
    for name, text in sources.files.items():
        write_text(folder / name, text)
    return found


def _check_c(
    subject: "Subject", sources: "Sources", trial: "Trial", python: "Flights", scratch: Path
) -> dict[str, Any]:
    from qrbp_gym.export.c.building import BuildError, Library, find_compiler

    if (compiler := find_compiler()) is None:
        return {"unchecked_because": "no C compiler was found: install gcc or clang, or name one in CC"}
    try:
        library = Library(sources, scratch, compiler)
    except BuildError as error:
        return {"fault": f"the files are written, but {compiler[0]} could not build them for this machine: {error}"}
    wrong, flown = library.self_test(), trial.in_c(library, python.shown.shape[1])
    return {
        "checked": True,
        "fault": f"the files are written, but their self-test failed in {wrong} steps" if wrong else None,
        "episodes": _EPISODES,
        "max_distance": float(flown.distances(python).max()),
        "successes": flown.outcomes.count("success"),
        "python_successes": python.outcomes.count("success"),
        **({} if subject.policy else {"observation_error": trial.observation_error(library, python)}),
    }


def _write_onnx(
    name: str, options: dict[str, Any], tasks: list[dict[str, Any]], contexts: list[Any], path: Path, progress: Progress
) -> dict[str, Any]:
    """It is checked on each of `tasks`."""
    from importlib.util import find_spec

    from qrbp_gym.export.c.sources import MARKER
    from qrbp_gym.export.onnx.agreement import action_errors
    from qrbp_gym.export.onnx.built_in import built_in_model
    from qrbp_gym.export.onnx.metadata import save_model
    from qrbp_gym.export.onnx.runtime import OnnxFile

    progress("Writing the ONNX", 0, 1)
    model, metadata = built_in_model(name, contexts, options)
    model.doc_string = MARKER
    make_folder(path.parent)
    save_model(model, metadata, path)
    found = {"inputs": [each.name for each in model.graph.input], "fault": None, "checked": False}
    if not tasks or not find_spec("onnxruntime"):
        return found | ({"unchecked_because": "onnxruntime is not installed"} if tasks else {})
    file = OnnxFile(path)
    errors = [action_errors(file, name, options, _EPISODES, progress=progress, **task).max() for task in tasks]
    return found | {"checked": True, "episodes": _EPISODES, "action_error": float(max(errors))}


def _print(found: dict[str, Any]) -> None:
    from qrbp_gym.export.c.trial import stand_in

    flown = f"{found['vehicle']} on {', '.join(found['scenarios'])}, at {1 / found['dt']:g} Hz"
    console.say(f"{found['policy'] or 'Your own network'}, for {flown}:")
    for path in found["files"]:
        console.say(f"  {path}")
    if "action_mode" in found:
        console.say(f"The observation is {found['observation']}, and the action mode {found['action_mode']}.")
    if "plan_bytes" in found:
        size, error = found["plan_bytes"] / 1000, found["plan_error"]
        console.say(f"The plan takes {size:.1f} kB, and is within {error:.1e} of the simulator's, in SI units.")
    if "memory" in found.get("inputs", ()):
        console.say("It has memory: begin with zeros, and feed each next_memory back in.")
    if "unchecked_because" in found:
        console.say(f"It was not checked, as {found['unchecked_because']}.")
    if "action_error" in found:
        console.say(f"In flight, onnxruntime's actions are within {found['action_error']:.1e} of the Python policy's.")
    if "max_distance" in found:
        acting = "" if found["policy"] else f", with {stand_in(found['action_mode'])} standing in for your network"
        console.say(
            f"Built and flown from {found['episodes']} scattered starts in calm air{acting}, "
            f"the C stays within {100 * found['max_distance']:.2f} cm of the Python policy."
        )
        if found["policy"]:
            console.say(f"It succeeds in {found['successes']}, and the Python policy in {found['python_successes']}.")
        if "observation_error" in found:
            console.say(f"Its observation is within {found['observation_error']:.1e} of the environment's.")
        if found["policy"] and found["python_successes"] < found["episodes"]:
            console.warn("This policy does not always fly this plan, even in calm air: see qrbp evaluate.")
        if found["max_distance"] > _NEAR:
            console.warn("That is far. Rounding grows so where a policy is near to unstable: do not fly it as it is.")
    console.say("No aircraft has flown any export. Read the guide, From simulator to aircraft, first.")
