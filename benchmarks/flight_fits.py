"""How well `qrbp fit flight` does: on a twin whose truth is known, on long logs, and on real flights.

python benchmarks/flight_fits.py [DATA_FOLDER] [--images docs/images]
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

START = qrbp_gym.load_vehicle()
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


def logged(vehicle: qrbp_gym.Vehicle, scenario: str, seed: int) -> np.ndarray:
    """A flight by a pilot that knows only the start, as `gusty`'s sensors read it, with 0.3% of noise on the rotors."""
    plan, random = qrbp_gym.plan_mission(scenario), np.random.default_rng(seed)
    policy = qrbp_gym.make_policy("incremental", gym.make("QRBP/Hover-v2", scenario=plan))
    noisy = {"noise": dict(CONDITIONS.find("gusty").noise)}
    env = gym.make(
        "QRBP/Hover-v2", scenario=plan, starts="trim", vehicle=vehicle, conditions=noisy, stop_on_failure=False
    )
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
        observation = env.step(action)[0]
    return np.array(rows)


def saved(path: Path, table: np.ndarray) -> Path:
    np.savetxt(path, table, "%.7g", ",", header=",".join(HEADER), comments="")
    return path


def twin_fit(
    folder: Path, seed: int, flights: int = 4, scenarios=PAPER_SCENARIOS
) -> tuple[dict[str, float], list[float]]:
    """The relative error of each value that the fit claims to know; and `feedforward`'s errors, before and after."""
    truth = twin(seed)
    logs = [saved(folder / f"{each}.csv", logged(truth, PAPER_SCENARIOS[each % 2], each)) for each in range(flights)]
    fit, true = qrbp_gym.fit_flight(logs, START), unknowns_of(truth, commands_only=True)
    claimed = {
        key: found["value"] / true[key].start - 1 for key, found in fit.parameters.items() if found["status"] == "known"
    }
    errors = []
    for scenario in scenarios:
        for believed in (START, fit.vehicle):
            env = gym.make("QRBP/Hover-v2", scenario=scenario, vehicle=believed)
            score = qrbp_gym.evaluate(qrbp_gym.make_policy("feedforward", env), env.unwrapped.plan, vehicle=truth)
            errors.append(float(score.max_position_error[0]))
    return claimed, errors


def long_logs(folder: Path) -> None:
    trip = logged(twin(0), "round-trip", 0)
    for minutes in (10, 100):
        table = np.resize(trip, (6000 * minutes, len(HEADER)))
        table[:, 0] = np.arange(len(table)) / 100
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, peak = fresh.submit(timed_fit, saved(folder / "long.csv", table)).result()
        print(f"{minutes} minutes of log: {seconds:.0f} s, {peak / 1e3:.0f} MB", flush=True)


def timed_fit(path: Path) -> tuple[float, int]:
    started = time.perf_counter()
    qrbp_gym.fit_flight(path, START)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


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
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(5):
            claimed, errors = twin_fit(Path(scratch), seed)
            print(f"twin {seed}:", {key: f"{error:+.1%}" for key, error in claimed.items()}, np.round(errors, 2))
        long_logs(Path(scratch))
    if options.data:
        real_flights(options.data, options.images)
