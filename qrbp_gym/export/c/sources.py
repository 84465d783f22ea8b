"""The files of an export."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from string import Template

import numpy as np

import qrbp_gym
from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.export.actions import action_parts
from qrbp_gym.export.backends.c_writer import float_array, initialiser, literal, write_c
from qrbp_gym.export.backends.pruning import Pruned
from qrbp_gym.export.c import self_test
from qrbp_gym.export.c.flight_program import FlightProgram, Subject
from qrbp_gym.export.c.splines import fit_spline
from qrbp_gym.fitting.flight.recording import X_ORDER
from qrbp_gym.onboard.body import BODY_SLICES
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import OBSERVATION_SLICES
from qrbp_gym.planning.mission import forecast, lands
from qrbp_gym.planning.plan import rigid_body_states
from qrbp_gym.plant.airframe import DIAGONAL, VELOCITY
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.steady.trim import balance

MARKER = "Written by qrbp export"
DEFAULT_PREFIX = "qrbp"
_TEMPLATES = Path(__file__).with_name("templates")
_PLACES = ("upper left", "upper right", "lower right", "lower left")
# Seconds of commands of which the safe command is the mean.
_AVERAGING = 0.1
# Metres above its resting height, within which a plan begins on the ground.
_GROUNDED = 0.1
# A plan of few pieces has flash to spare, and is fitted again more finely.
_FINENESSES, _FEW_PIECES = (1.0, 0.1, 0.01), 1000


@dataclass(frozen=True)
class Sources:
    prefix: str
    files: dict[str, str]
    plan_bytes: int
    plan_error: float


def checked_prefix(prefix: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise InputError(f"the prefix should be a C name of at most 40 letters, digits and _, not {prefix!r:.60}")
    return prefix.rstrip("_")


def file_names(prefix: str) -> dict[str, str]:
    """By the name of each one's template."""
    names = {name: f"{prefix}_{name}" for name in ("policy.h", "policy.c", "self_test.c")}
    return names | {"README.md": "README.md" if prefix == DEFAULT_PREFIX else f"README_{prefix}.md"}


def write_sources(subject: Subject, prefix: str, flight: Array) -> Sources:
    """`flight` has a row of sensors and an action for each step of a simulated flight, for the self-test."""
    program = FlightProgram.of(subject)
    pruned = Pruned(program.listing(), branches=True)
    plan = _StoredPlan(program, pruned)
    code = write_c(pruned, program.origins, plan.readers)
    names, context = file_names(prefix), subject.context
    values = {
        **{"prefix": prefix, "PREFIX": prefix.upper(), "readme": names["README.md"], "law": code.text},
        **{"state_size": str(max(code.state_size, 1)), "work_size": str(code.work_size)},
        **_about(subject),
        **_about_the_plan(context),
        **plan.values(),
        **self_test.recorded(
            replace(pruned.listing, tables=plan.tables), flight, context.plant.dt, float(context.model.max_speed)
        ),
    }
    parts = re.split(r"^== (\w+)\n", _template("law" if subject.policy else "network").substitute(values), flags=re.M)
    values |= {name: text.rstrip() for name, text in zip(parts[1::2], parts[2::2], strict=True)}
    files = {name: _template(template).substitute(values) for template, name in names.items()}
    return Sources(prefix, files, plan.size, plan.error)


class _StoredPlan:
    """The columns of the plan's tables that the law reads, each stored once."""

    def __init__(self, program: FlightProgram, pruned: Pruned) -> None:
        self.tables = {name: table.copy() for name, table in program.tables.items()}
        used = [(name, index) for name in sorted(program.planned) for index in pruned.columns(name)]
        columns = {place: self.tables[place[0]][:, place[1]] for place in used}
        distinct = {column.tobytes(): column.copy() for column in columns.values()}
        for fineness in _FINENESSES:
            self._splines = [fit_spline(column, fineness) for column in distinct.values()]
            if sum(len(each.starts) for each in self._splines) > _FEW_PIECES:
                break
        self.readers: dict[tuple[str, int], str] = {}
        self.error = 0.0
        for place, column in columns.items():
            number = list(distinct).index(column.tobytes())
            stored = self._splines[number].at(np.arange(len(column)))
            self.error = max(self.error, float(np.abs(stored - column).max()))
            column[:], self.readers[place] = stored, f"planned({number}, row)"
        self._starts = np.concatenate([each.starts for each in self._splines])
        self._row_bytes = 2 if self._starts.max() < 2**16 else 4
        self.size = len(self._starts) * (16 + self._row_bytes) + 4 * len(self._splines)

    def values(self) -> dict[str, str]:
        return {
            "first_pieces": initialiser(map(str, np.cumsum([0, *(len(each.starts) for each in self._splines)]))),
            "row_type": f"uint{8 * self._row_bytes}_t",
            "first_rows": initialiser(map(str, self._starts)),
            "cubics": float_array("cubics", np.vstack([each.cubics for each in self._splines])),
            "plan_error": f"{math.ceil(self.error * 1e6) / 1e6:.6f}",
            "plan_size": f"{self.size / 1000:.1f}",
        }


def _about(subject: Subject) -> dict[str, str]:
    context, dt = subject.context, subject.context.plant.dt
    parts = BODY_SLICES if subject.observation == "body" else OBSERVATION_SLICES
    vehicle, mission = _plain(context.plant.vehicle.name), _plain(context.plan.mission.name)
    turns = ["clockwise" if context.model.body.spin_sign * each > 0 else "anticlockwise" for each in DIAGONAL]
    return {
        "title": f"{subject.policy or 'Your network'}, for `{vehicle}` on `{mission}`",
        "marker": f"{MARKER}, of qrbp-gym {qrbp_gym.__version__}. To change it, export again.",
        "dt": literal(dt),
        "rate": f"{1 / dt:g}",
        "averaging": literal(dt / (dt + _AVERAGING)),
        "max_speed": literal(float(context.model.max_speed)),
        "top_speed": f"{float(context.model.max_speed):.1f}",
        "rotors": "\n".join(
            f"| {rotor + 1} | {place} | {turn} | {motor + 1} |"
            for rotor, (place, turn, motor) in enumerate(zip(_PLACES, turns, X_ORDER, strict=True))
        ),
        "observation": subject.observation,
        "observation_size": str(max(span.stop for span in parts.values())),
        "observation_parts": "\n".join(f"| {at.start} | {at.stop - at.start} | {name} |" for name, at in parts.items()),
        "action_mode": context.action_mode,
        "action_parts": "\n".join(
            "| {name} | {low:g} | {high:g} | {unit} |".format(**part) for part in action_parts(context)
        ),
    }


def _about_the_plan(context: PolicyContext) -> dict[str, str]:
    plan, model = context.plan, context.model
    grounded = plan.position[0, 2] < float(ground.resting_altitude(model.body)) + _GROUNDED
    start, wind = rigid_body_states(plan)[0], forecast(plan.mission, in_world=True)
    start[VELOCITY] -= wind
    command = np.zeros(4) if grounded else balance(model, start, plan.thrust[0])[1]
    return {
        "duration": literal(plan.duration),
        "seconds": f"{plan.duration:.2f}",
        "start": _figures(plan.position[0]),
        "start_velocity": _figures(plan.velocity[0]),
        "wind": f"a wind of ({_figures(wind)}) m/s" if np.any(wind) else "still air",
        "heading": f"{math.degrees(plan.euler_angles[0, 2]):z.0f}",
        "first_command": ", ".join(map(literal, command)),
        "first_words": "zero, since the plan begins on the ground" if grounded else "the trim of the plan's start",
        "after": "It ends with a landing, and then holds its last state. Disarm once the aircraft is down."
        if lands(plan.mission)
        else f"After its end, the code holds the last velocity of ({_figures(plan.velocity[-1])}) m/s in trim. "
        "Unless that is zero, **it flies straight on** until you take over.",
    }


def _figures(vector: Array) -> str:
    return ", ".join(f"{each:z.2f}" for each in vector)


def _plain(name: str) -> str:
    """A user's name, with nothing that means anything in a C comment or in Markdown."""
    return re.sub(r"[^A-Za-z0-9 .,+_-]", "_", name)[:60]


def _template(name: str) -> Template:
    return Template((_TEMPLATES / f"{name}.in").read_text(encoding="utf-8"))
