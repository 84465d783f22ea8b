"""Fitting the simulator's rotor to a propeller's measured loads."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError, check_number
from qrbp_gym.fitting.blocks import block_text, limits, rms
from qrbp_gym.fitting.propeller.laws import LAWS, scales
from qrbp_gym.fitting.propeller.model import Priors, errors_of, fit_keys, rotor_loads
from qrbp_gym.fitting.propeller.readings import LOADS, Readings
from qrbp_gym.fitting.propeller.tables import read_readings
from qrbp_gym.plant.parts.rotor import ORDINARY_BLADE, blade_angle_for
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Propeller

# Of the fastest reading. Slower ones make under a sixth of its thrust, and are left out if they spoil the fit.
_SLOW_SHARE = 0.4
_FEWEST_ADVANCE_RATIOS = 4
_GOOD_ERROR, _POOR_ERROR = 0.04, 0.1
_CURVE_POINTS = 41
# Speeds closer than this ratio say nothing of the Reynolds number.
_SPEED_RANGE = 1.3
_REYNOLDS: Priors = {"reynolds_number": (1.2e5, 5e4), "slow_angle_loss": (0.03, 0.05), "slow_drag": (0.01, 0.02)}
_SIZE_IN_NAME = re.compile(r"(\d+(?:\.\d+)?)x(\d+(?:\.\d+)?)", re.IGNORECASE)
_INCH = 0.0254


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
        """Plain values for JSON. `J`, `CT` and `CP` are the simulated rotor's in axial flow, at `rpm`."""
        fitted, known = self._fitted, self._fitted.rpm[np.isfinite(self._fitted.rpm)]
        # With static rows alone, the curve runs to about where the thrust ends.
        last = fitted.advance_ratio.max() or 0.75 * math.pi * math.tan(self.propeller.blade_angle or 0) + 0.15
        advance, rpm = np.linspace(0, last, _CURVE_POINTS), float(np.median(known)) if len(known) else None
        thrust, power = rotor_loads(self.propeller, advance, 0, rpm or math.nan)[:, :2].T
        oblique = fitted.where(~fitted.axial)
        errors = (
            np.sqrt(np.mean((errors_of(self.propeller, oblique) / load_scales(fitted)) ** 2, axis=0))
            if len(oblique.rpm)
            else ()
        )
        return {
            "J": advance.tolist(),
            "CT": thrust.tolist(),
            "CP": power.tolist(),
            "rpm": rpm,
            "ct_error": self.ct_error,
            "cp_error": self.cp_error,
            "errors_at_incidence": {
                name: float(error) for name, error in zip(LOADS, errors, strict=False) if np.isfinite(error)
            },
            "rows": len(fitted.rpm),
            "rows_left_out": len(self._left_out.rpm),
            "propeller": self.propeller.model_dump(exclude_none=True),
            "block": self.block,
            "notes": list(self.notes),
        }


def fit_propeller(
    files: PathLike | Iterable[PathLike],
    diameter: float,
    *,
    min_rpm: float | None = None,
    pitch: float | None = None,
    air_density: float = 1.225,
) -> PropellerFit:
    """Fit the rotor model to one propeller's tables: a wind tunnel's, APC's, a thrust stand's or a datasheet.

    `diameter` and `pitch` are in metres; the pitch is needed only where every row is static. Rows at or below `min_rpm`
    are left out. `air_density`, in kg/m³, is that in which forces were measured.

    Examples:
        >>> fit = qrbp_gym.fit_propeller(["static.txt", "run_3000.txt"], diameter=0.508)  # doctest: +SKIP
        >>> vehicle = qrbp_gym.load_vehicle().replace(propeller=fit.propeller)  # doctest: +SKIP
    """
    smallest, largest = limits(Propeller, ["diameter"])[:, 0]
    diameter = check_number("diameter", diameter, smallest, largest, " metres")
    if pitch is not None:
        pitch = check_number("pitch", pitch, round(0.15 * diameter, 4), round(2 * diameter, 4), " metres")
    files = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not files:
        raise InputError("files: give at least one table")
    readings, notes = read_readings(files, diameter, check_number("air_density", air_density, 0.1, 2, " kg/m³"))
    _check_tip_speed(readings, diameter)
    pitch = pitch or _pitch_in_name(readings, diameter, notes)

    def above(least: float) -> PropellerFit:
        slow = readings.rpm <= least
        fitted, left_out = readings.where(~slow), readings.where(slow)
        _check_enough(files, fitted, pitch, least if slow.any() else None)
        propeller = fit_readings(fitted, diameter, pitch)
        ct_error, cp_error = map(rms, (errors_of(propeller, fitted) / load_scales(fitted)).T[:2])
        said = (*notes, *_notes(propeller, fitted, left_out, least, max(ct_error, cp_error)))
        return PropellerFit(propeller, ct_error, cp_error, said, fitted, left_out)

    fit = above(0 if min_rpm is None else check_number("min_rpm", min_rpm, 0, 200_000))
    if (
        min_rpm is None
        and max(fit.ct_error, fit.cp_error) > _GOOD_ERROR
        and np.any(readings.rpm <= _slow_limit(readings))
    ):
        return above(_slow_limit(readings))
    return fit


def fit_readings(readings: Readings, diameter: float, pitch: float | None = None) -> Propeller:
    """The blade from the rows in axial flow; then the laws' oblique terms, refitted to any rows at incidence."""
    scale, axial = load_scales(readings), _nearly_axial(readings)
    blade = dict(_blade_priors(axial, scale[0], diameter, pitch))
    if np.isfinite(readings.rpm).all() and readings.rpm.max() > _SPEED_RANGE * readings.rpm.min():
        blade |= _REYNOLDS
    propeller = Propeller(diameter=diameter, **{key: likely for key, (likely, _) in blade.items()})
    in_line = replace(axial, loads=axial.loads * [1, 1, np.nan, np.nan, np.nan])
    propeller = LAWS.applied(fit_keys(propeller, blade, in_line, scale))
    if readings.axial.all():
        return propeller
    reaches = scales(propeller) * [0.3, 5, 5, 3, 0.5, 0.2]
    oblique = {key: (getattr(propeller, key), reach) for key, reach in zip(OBLIQUE_KEYS, reaches, strict=True)}
    if not _advances(axial):
        oblique |= blade
    return fit_keys(propeller, oblique, readings, scale)


def load_scales(readings: Readings) -> Array:
    """What each load's error is a share of: the thrust or the power at rest, and for a moment that thrust times R."""
    at_rest = readings.coefficients[readings.advance_ratio == 0]
    thrust, power = at_rest.mean(axis=0) if len(at_rest) else readings.coefficients.max(axis=0)
    return np.array([thrust, power, thrust, thrust / 2, thrust / 2])


def _nearly_axial(readings: Readings) -> Readings:
    return readings.where(readings.incidence <= math.radians(10))


def _advances(readings: Readings) -> bool:
    return len(np.unique(readings.advance_ratio[readings.advance_ratio > 0])) >= _FEWEST_ADVANCE_RATIOS


def _blade_priors(readings: Readings, static_thrust: float, diameter: float, pitch: float | None) -> Priors:
    likely = ORDINARY_BLADE | {"solidity": float(np.clip(0.55 * static_thrust, 0.01, 0.4))}
    if pitch is not None and not _advances(readings):
        # Static rows tell the solidity and the drag. How thrust falls with airspeed is an ordinary blade's.
        reaches = {"solidity": 0.1, "design_lift": 0.02, "stall_angle": 0.01, "profile_drag": 0.1, "drag_rise": 0.1}
        return {key: (likely[key], reaches[key]) for key in likely} | {
            "blade_angle": (float(blade_angle_for(pitch, diameter)), 0.002)
        }
    # A blade that lies along the flow at the best efficiency.
    thrust, power = readings.coefficients.T
    working = np.where(thrust > 0.2 * static_thrust, readings.advance_ratio * thrust / np.maximum(power, 1e-6), 0)
    likely["blade_angle"] = max(math.atan(readings.advance_ratio[working.argmax()] / 2), 0.05)
    return {key: (value, 100.0) for key, value in likely.items()}


def _pitch_in_name(readings: Readings, diameter: float, notes: list[str]) -> float | None:
    for file in () if _advances(readings) else np.unique(readings.file):
        for inches, pitch in _SIZE_IN_NAME.findall(Path(file).name):
            if math.isclose(float(inches) * _INCH, diameter, rel_tol=0.03) and 0.15 < float(pitch) / float(inches) < 2:
                notes.append(f"Took the pitch, {pitch} inches, from the name of {file}.")
                return float(pitch) * _INCH
    return None


def _slow_limit(readings: Readings) -> float:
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


def _check_enough(files: list[PathLike], readings: Readings, pitch: float | None, min_rpm: float | None) -> None:
    source = str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    axial = _nearly_axial(readings)
    if not len(axial.rpm) or not (_advances(axial) or pitch):
        count = len(np.unique(axial.advance_ratio[axial.advance_ratio > 0]))
        above = "" if min_rpm is None else f" above the least rpm of {min_rpm:,.0f}"
        raise InputError(
            f"{source}: J has {count} values over 0{above} in axial flow; a fit needs at least "
            f"{_FEWEST_ADVANCE_RATIOS}. "
            "Static rows alone cannot tell how thrust falls with airspeed: give --pitch, or an advancing "
            "table (J, CT, CP)"
        )
    if load_scales(readings).min() < 1e-4:
        raise InputError(f"{source}: CT and CP should be above 0 at low J")


def _notes(propeller: Propeller, fitted: Readings, left_out: Readings, min_rpm: float, error: float) -> list[str]:
    notes, axial = [], _nearly_axial(fitted)
    if len(left_out.rpm):
        names = ", ".join(np.unique(left_out.file))
        notes.append(f"Left out {len(left_out.rpm)} rows at or below {min_rpm:,.0f} rpm (--min-rpm), from {names}.")
    if len(unknown := np.unique(fitted.file[np.isnan(fitted.rpm)])):
        notes.append(f"Kept every row of {', '.join(unknown)}: neither a column nor the file's name gives the rpm.")
    if axial.advance_ratio[0] > 0:
        notes.append("No static table: hover is extrapolated, and errors are shares of the largest CT and CP.")
    if not _advances(axial):
        notes.append(
            "This is a static fit: how thrust falls with airspeed is assumed, from the pitch and an ordinary blade."
        )
    elif (share := axial.coefficients[-1, 0] / load_scales(fitted)[0]) > 0.4:
        last = axial.advance_ratio[-1]
        notes.append(f"The tables stop at J = {last:.2f}, with {share:.0%} of the thrust left: beyond is extrapolated.")
    if propeller.reynolds_number is None:
        notes.append("The tables do not span a known range of rpm, so the Reynolds number's effect is left out.")
    unmeasured = [
        name for name, column in zip(LOADS, fitted.loads[~fitted.axial].T, strict=True) if np.isnan(column).all()
    ]
    if unmeasured:
        which = "The terms in oblique flow" if fitted.axial.all() else f"{', '.join(unmeasured)} at incidence"
        notes.append(f"{which} are estimates, from laws fitted across other propellers.")
    if error > _POOR_ERROR:
        notes.append("The fit is poor. Are all the tables of one propeller, with CT = T/(ρn²D⁴) and CP = P/(ρn³D⁵)?")
    return notes
