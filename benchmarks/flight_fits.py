"""How well `qrbp fit flight` does: on perfect logs, on twins whose truth is known, on long logs, and on real flights.

python benchmarks/flight_fits.py [DATA_FOLDER] [--images docs/images] [--only perfect twins gusts long real dash]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np

import qrbp_gym
from qrbp_gym import OBSERVATION_SLICES as PARTS
from qrbp_gym.disturbances.conditions import CONDITIONS
from qrbp_gym.fitting.flight.parameters import unknowns_of, vehicle_with
from qrbp_gym.fitting.flight.prediction import pooled
from qrbp_gym.fitting.plots import plot_flights
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.registry import PAPER_SCENARIOS

START, ID = qrbp_gym.load_vehicle(), "QRBP/Hover-v2"
CHANGED = (
    *(f"propeller.{name}" for name in ("solidity", "drag_rise", "in_plane_force", "rolling_moment")),
    *(f"airfoil.{name}" for name in ("lift_at_zero", "lift_slope", "profile_drag", "max_drag", "moment_at_zero")),
    *(f"frame.drag_area.{axis}" for axis in range(3)),
    "inertia.1",
    "motor.time_constant",
)
SIGNALS = {"position": "xyz", "velocity": "xyz", "attitude": "wxyz", "body_rates": "xyz", "specific_force": "xyz"}
HEADER = ["time", *(f"{name}_{part}" for name, parts in SIGNALS.items() for part in parts)]
HEADER += [f"{name}_{rotor}" for name in ("rotor_speeds", "command") for rotor in "1234"]


def twin(seed: int) -> qrbp_gym.Vehicle:
    """The default vehicle, with each of its coefficients 20% up or down."""
    starts = {key: unknown.start for key, unknown in unknowns_of(START, commands_only=True).items()}
    factors = np.random.default_rng(seed).choice([0.8, 1.2], len(CHANGED))
    return vehicle_with(START, {key: starts[key] * factor for key, factor in zip(CHANGED, factors, strict=True)})


def air_and_sensors(preset: str) -> qrbp_gym.Conditions:
    """A preset without what it varies of the vehicle, so that the truth is known. `calm` has `gusty`'s noise."""
    conditions = CONDITIONS.find(preset).model_dump(exclude_none=True)
    kept = {key: value for key, value in conditions.items() if not key.endswith(("spread", "derating", "oblique"))}
    return qrbp_gym.Conditions(**kept | ({"noise": CONDITIONS.find("gusty").noise} if preset == "calm" else {}))


def logged(vehicle: qrbp_gym.Vehicle, scenario: str, seed: int, preset: str = "calm") -> np.ndarray:
    """A flight by a pilot that knows only the start, as its sensors read it, with 0.3% of noise on the rotors."""
    plan, random = qrbp_gym.plan_mission(scenario), np.random.default_rng(seed)
    policy = qrbp_gym.make_policy("incremental", gym.make(ID, scenario=plan))
    env = gym.make(ID, scenario=plan, starts="trim", vehicle=vehicle, conditions=air_and_sensors(preset))
    offsets = {
        name: random.normal(0, 0.5, 3) * (scenario != "round-trip") for name in ("position_offset", "velocity_offset")
    }
    observation, rows = env.reset(seed=seed, options=offsets)[0], []
    for now in plan.time[:-1]:
        action = policy(observation)
        speeds, command = (
            (each + 1) / 2 * vehicle.motor.max_speed for each in (observation[PARTS["rotor_speeds"]], action)
        )
        rows.append(
            [now, *observation[: PARTS["specific_force"].stop], *(speeds * random.normal(1, 0.003, 4)), *command]
        )
        observation, _, ended, _, _ = env.step(action)
        if ended:
            break
    if len(rows) < 0.8 * len(plan.time):  # It crashed, and is flown again.
        return logged(vehicle, scenario, seed + 10**6, preset)
    return np.array(rows)


def saved(path: Path, table: np.ndarray) -> Path:
    np.savetxt(path, table, "%.7g", ",", header=",".join(HEADER), comments="")
    return path


def fitted_twin(folder: Path, seed: int, preset: str = "calm", scenarios=2 * PAPER_SCENARIOS):
    """The fit, and the truth of each of its parameters."""
    truth = twin(seed)
    logs = [
        saved(folder / f"{each}.csv", logged(truth, scenario, 100 * seed + each, preset))
        for each, scenario in enumerate(scenarios)
    ]
    return qrbp_gym.fit_flight(logs, START), {
        key: unknown.start for key, unknown in unknowns_of(truth, commands_only=True).items()
    }


def known_errors(fit, true: dict[str, float]) -> dict[str, float]:
    return {key: found["value"] / true[key] - 1 for key, found in fit.parameters.items() if found["status"] == "known"}


def twins(folder: Path) -> None:
    for preset, seeds in (("calm", range(15)), ("gusty", range(15, 23)), ("field", range(23, 30))):
        held, claimed = [], []
        for seed in seeds:
            fit, true = fitted_twin(folder, seed, preset)
            told = {key: found["interval"] for key, found in fit.parameters.items() if found["status"] != "left alone"}
            held += [low <= true[key] <= high for key, (low, high) in told.items()]
            claimed += known_errors(fit, true).values()
        print(
            f"{len(seeds)} twins in {preset}: {np.mean(held):.1%} of {len(held)} intervals hold the truth; "
            f"{len(claimed)} values are known, the worst {np.abs(claimed).max(initial=0):.1%} off",
            flush=True,
        )


def gusts(folder: Path) -> None:
    """Three minutes of round trips."""
    trips = int(np.ceil(180 / qrbp_gym.plan_mission("round-trip").duration))
    for seed, preset in enumerate(["gusty", "field"] * 3):
        fit, true = fitted_twin(folder, seed, preset, ["round-trip"] * trips)
        found, slope = fit.parameters["airfoil.lift_slope"], true["airfoil.lift_slope"]
        print(
            f"lift slope of {slope:.2f} in {preset}: {found['value'] / slope - 1:+.1%}", np.round(found["interval"], 2)
        )


def perfect_log(path: Path, vehicle: qrbp_gym.Vehicle, pace: float) -> Path:
    """At that pace, or the fastest that the vehicle can follow."""
    time = np.linspace(0, 16, 161)
    while True:
        turns = np.sin(pace * time[:, None] * [0.7, 1.1, 1.3, 0.9])
        try:
            plan = qrbp_gym.plan_reference(
                time, turns[:, :3] * [4, 2, 1] + [0, 0, 20], heading=turns[:, 3] / 2, vehicle=vehicle
            )
            break
        except qrbp_gym.PlanningError:
            pace *= 0.9
    qrbp_gym.evaluate("incremental", plan, vehicle=vehicle, num_threads=1).logs[0].save(path)
    return path


def perfect(folder: Path) -> None:
    for wings in range(3):
        sizes = {"span": 0.9, "area": 0.2} if wings else {}
        vehicle, _ = new_vehicle(mass=1.5, propeller="10x4.7", arm_y=0.22, arm_z=0.15, wings=wings, **sizes)
        logs = {f"pace {pace}": perfect_log(folder / f"{pace}.csv", vehicle, pace) for pace in (0.4, 1.0, 1.6)}
        for scenario in PAPER_SCENARIOS if wings else ():
            logs[scenario] = folder / f"{scenario}.csv"
            qrbp_gym.evaluate("incremental", scenario, vehicle=vehicle, num_threads=1).logs[0].save(logs[scenario])
        for name, log in logs.items():
            found = qrbp_gym.fit_flight(log, vehicle).parameters
            moved = {
                key: (each["start"], each["value"]) for key, each in found.items() if each["value"] != each["start"]
            }
            print(f"{wings} wings, {name}: moved {moved or 'nothing'}", flush=True)


def fitted_dash(data: Path, folder: Path):
    header, *rows = (data / "biplane_flight" / "dash.csv").read_text().splitlines(keepends=True)
    halves = folder / "first.csv", folder / "second.csv"
    for path, half in zip(halves, np.array_split(rows, 2), strict=True):
        path.write_text(header + "".join(half))
    sizes = {"arm_y": 0.1107, "arm_z": 0.0975, "span": 0.5, "area": 0.12}
    start, _ = new_vehicle(mass=1.9506, propeller="7x4", section="0012", **sizes)
    return qrbp_gym.fit_flight(halves[0], start.replace(inertia=(0.0368, 0.0196, 0.0309)), check=halves[1])


def dash(data: Path, folder: Path) -> None:
    found = fitted_dash(data, folder).summary()
    print(*(f"the dash's second half, {key}: {found[key]}" for key in ("start", "check")), *found["notes"], sep="\n")


def long_logs(folder: Path) -> None:
    for minutes, preset in ((10, "calm"), (10, "gusty"), (100, "calm")):
        trip = logged(twin(0), "round-trip", 0, preset)
        table = np.resize(trip, (6000 * minutes, len(HEADER)))
        table[:, 0] = np.arange(len(table)) / 100
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, peak = fresh.submit(timed_fit, saved(folder / "long.csv", table)).result()
        print(f"{minutes} minutes of log in {preset}: {seconds:.0f} s of CPU, {peak / 1e3:.0f} MB", flush=True)


def timed_fit(path: Path) -> tuple[float, int]:
    started = time.process_time()
    qrbp_gym.fit_flight(path, START)
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def real_flights(data: Path, images: Path | None) -> None:
    logs, checks = sorted((data / "quadrotor_flights").glob("*.csv")), []
    start, _ = new_vehicle(mass=0.772, propeller="5.1x4", arm_y=0.1, arm_z=0.075, wings=0)
    for held_out in logs:
        fit = qrbp_gym.fit_flight([log for log in logs if log != held_out], start, check=held_out)
        print(held_out.name, fit.summary()["check"])
        checks += fit._checked
        if images and held_out == logs[1]:
            plot_flights(fit, images / "validation-flights.png")
    print("pooled", pooled(checks))
    table = np.vstack([np.loadtxt(log, delimiter=",", skiprows=1) for log in logs])
    force, squares = start.mass * table[:, 14:17], np.sum(table[:, 17:] ** 2, axis=1)
    along = force[:, 0] - squares * (force[:, 0] @ squares) / (squares @ squares)
    print(
        f"Ω² rotors alone: {np.sqrt(np.mean(along**2)):.2f} N along the nose, "
        f"{np.sqrt(np.mean(force[:, 1:] ** 2)):.2f} across"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "data", type=Path, nargs="?", help="the folder of measurements that docs/validation.md describes"
    )
    parser.add_argument("--images", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=["perfect", "twins", "gusts", "long", "real", "dash"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"perfect": perfect, "twins": twins, "gusts": gusts, "long": long_logs}
        if options.data:
            parts["real"] = lambda _: real_flights(options.data, options.images)
            parts["dash"] = lambda folder: dash(options.data, folder)
        for name, part in parts.items():
            if name in (options.only or parts):
                part(Path(scratch))
