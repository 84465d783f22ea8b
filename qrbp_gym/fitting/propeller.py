"""Fitting the simulator's rotor to a propeller's measured thrust and power."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.errors import InputError, check_number
from qrbp_gym.fitting.blocks import best_fit, block_text, limits, rms
from qrbp_gym.fitting.propeller_tables import Readings, read_readings
from qrbp_gym.plant.rotor import Rotor
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.vehicle.description import Propeller

_FITTED = ("solidity", "blade_angle", "design_lift", "stall_angle", "profile_drag", "drag_rise")
_TIP_SPEED = 100.0
# Of the fastest reading. Slower ones make under a sixth of its thrust, at Reynolds numbers that flight rarely sees.
_SLOW_SHARE = 0.4
_FEWEST_ADVANCE_RATIOS = 4
_POOR_ERROR = 0.1
_CURVE_POINTS = 41


@dataclass(frozen=True, eq=False)
class PropellerFit:
    """`propeller` goes into a vehicle: `vehicle.replace(propeller=fit.propeller)`.

    `ct_error` and `cp_error` are RMS over the fitted rows, as fractions of the static CT and CP.
    `notes` say what was left out, assumed or extrapolated.
    """

    propeller: Propeller
    ct_error: float
    cp_error: float
    notes: tuple[str, ...]
    _fitted: Readings = field(repr=False)
    _left_out: Readings = field(repr=False)

    @property
    def block(self) -> str:
        """The `[propeller]` block of a vehicle file."""
        errors = f"RMS error: {self.ct_error:.1%} of static CT, {self.cp_error:.1%} of static CP."
        return block_text(errors, propeller=self.propeller)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. `J`, `CT` and `CP` are the simulated rotor's, from rest to the last measured J."""
        advance = np.linspace(0, self._fitted.advance_ratio.max(), _CURVE_POINTS)
        thrust, power = rotor_coefficients(self.propeller, advance).T
        return {
            "J": advance.tolist(),
            "CT": thrust.tolist(),
            "CP": power.tolist(),
            "ct_error": self.ct_error,
            "cp_error": self.cp_error,
            "rows": len(self._fitted.rpm),
            "rows_left_out": len(self._left_out.rpm),
            "propeller": self.propeller.model_dump(),
            "block": self.block,
            "notes": list(self.notes),
        }


def fit_propeller(
    files: PathLike | Iterable[PathLike], diameter: float, *, min_rpm: float | None = None
) -> PropellerFit:
    """Fit the rotor model to one propeller's tables, static (RPM, CT, CP) and advancing (J, CT, CP).

    `diameter` is in metres. Rows at or below `min_rpm` are left out: by default, 40% of the fastest.
    """
    smallest, largest = limits(Propeller, ["diameter"])[:, 0]
    diameter = check_number("diameter", diameter, smallest, largest, " metres")
    files = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not files:
        raise InputError("files: give at least one table")
    readings = read_readings(files, diameter)
    _check_tip_speed(readings, diameter)
    min_rpm = _default_min_rpm(readings) if min_rpm is None else check_number("min_rpm", min_rpm, 0, 200_000)
    slow = readings.rpm <= min_rpm
    fitted, left_out = readings.where(~slow), readings.where(slow)
    _check_enough(files, fitted, min_rpm if slow.any() else None)
    scale = static_coefficients(fitted)

    def propeller(values: Array) -> Propeller:
        return Propeller(diameter=diameter, **dict(zip(_FITTED, values.tolist(), strict=True)))

    def residuals(values: Array) -> Array:
        errors = rotor_coefficients(propeller(values), fitted.advance_ratio) - fitted.coefficients
        return np.ravel(errors / scale)

    best = best_fit(residuals, [_first_guess(fitted, scale[0])], limits(Propeller, _FITTED))
    ct_error, cp_error = rms(residuals(best)[::2]), rms(residuals(best)[1::2])
    notes = _notes(fitted, left_out, min_rpm, max(ct_error, cp_error))
    return PropellerFit(propeller(best), ct_error, cp_error, notes, fitted, left_out)


def rotor_coefficients(propeller: Propeller, advance_ratios: Array, incidence: float = 0.0) -> Array:
    """The settled rotor's CT and CP, a row for each J. They depend on neither rotor speed nor density."""
    rotor, diameter = Rotor.of(propeller, air_density=1.0), propeller.diameter
    turns = _TIP_SPEED / (math.pi * diameter)

    def settled(advance: Expr) -> Expr:
        airspeed = advance * turns * diameter
        axial, edgewise = airspeed * math.cos(incidence), airspeed * math.sin(incidence)
        loads, _ = rotor.settled(2 * math.pi * turns, axial, edgewise**2)
        return ca.vertcat(loads.thrust, 2 * math.pi * loads.torque / diameter) / (turns**2 * diameter**4)

    return over_rows(settled, advance_ratios)


def static_coefficients(readings: Readings) -> Array:
    """The mean CT and CP at rest; with no static table, the largest measured."""
    at_rest = readings.coefficients[readings.advance_ratio == 0]
    return np.asarray(at_rest.mean(axis=0) if len(at_rest) else readings.coefficients.max(axis=0))


def _first_guess(readings: Readings, static_thrust: float) -> list[float]:
    """A solidity in step with the thrust, and a blade that lies along the flow at the best efficiency."""
    thrust, power = readings.coefficients.T
    working = np.where(thrust > 0.2 * static_thrust, readings.advance_ratio * thrust / np.maximum(power, 1e-6), 0)
    return [0.6 * static_thrust, math.atan(readings.advance_ratio[working.argmax()] / 2), 0.5, 0.15, 0.02, 1.0]


def _default_min_rpm(readings: Readings) -> float:
    """Never so high that no static row, or no advancing one, is left."""
    speeds, at_rest = np.nan_to_num(readings.rpm), readings.advance_ratio == 0
    fastest = [speeds[kind].max() for kind in (at_rest, ~at_rest) if speeds[kind].any()]
    return float(min([_SLOW_SHARE * speeds.max(), *(0.9 * each for each in fastest)]))


def _check_tip_speed(readings: Readings, diameter: float) -> None:
    speeds = np.nan_to_num(readings.rpm)
    if math.pi * diameter * speeds.max() / 60 > 340:
        raise InputError(
            f"{readings.file[speeds.argmax()]}: at RPM {speeds.max():g}, a diameter of {diameter:g} m has "
            "supersonic tips; the diameter is in metres, not inches"
        )


def _check_enough(files: list[PathLike], readings: Readings, min_rpm: float | None) -> None:
    source = str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    count = len(np.unique(readings.advance_ratio[readings.advance_ratio > 0]))
    if count < _FEWEST_ADVANCE_RATIOS:
        above = "" if min_rpm is None else f" above the least rpm of {min_rpm:,.0f}"
        raise InputError(
            f"{source}: J has {count} values over 0{above}; a fit needs at least {_FEWEST_ADVANCE_RATIOS}. "
            "Static rows alone cannot tell how thrust falls with airspeed: give an advancing table (J, CT, CP) too"
        )
    if static_coefficients(readings).min() < 1e-4:
        raise InputError(f"{source}: CT and CP should be above 0 at low J")


def _notes(fitted: Readings, left_out: Readings, min_rpm: float, error: float) -> tuple[str, ...]:
    notes = []
    if len(left_out.rpm):
        names = ", ".join(np.unique(left_out.file))
        notes.append(f"Left out {len(left_out.rpm)} rows at or below {min_rpm:,.0f} rpm (--min-rpm), from {names}.")
    if len(unknown := np.unique(fitted.file[np.isnan(fitted.rpm)])):
        notes.append(f"Kept every row of {', '.join(unknown)}: neither a column nor the file's name gives the rpm.")
    if fitted.advance_ratio[0] > 0:
        notes.append("No static table: hover is extrapolated, and errors are shares of the largest CT and CP.")
    if (share := fitted.coefficients[-1, 0] / static_coefficients(fitted)[0]) > 0.4:
        last = fitted.advance_ratio[-1]
        notes.append(f"The tables stop at J = {last:.2f}, with {share:.0%} of the thrust left: beyond is extrapolated.")
    if error > _POOR_ERROR:
        notes.append("The fit is poor. Are all the tables of one propeller, with CT = T/(ρn²D⁴) and CP = P/(ρn³D⁵)?")
    return tuple(notes)
