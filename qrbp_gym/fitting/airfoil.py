"""Fitting the simulator's wing section, and the paper's Eq. 10, to a polar."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.errors import InputError, check_number
from qrbp_gym.fitting.airfoil_tables import MeasuredPolar, read_polar
from qrbp_gym.fitting.blocks import best_fit, block_text, limits, rms, rounded
from qrbp_gym.plant.paper import paper_drag, paper_lift
from qrbp_gym.plant.parts.wing import Polar
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.vehicle.description import Airfoil, PaperFit

PAPER_RANGE = math.radians(45) + 1e-6
# A chord of 0.3 m at 15 m/s.
_DEFAULT_REYNOLDS = 3e5
# An ordinary section, and how far others differ from it. It settles only what the table leaves open.
_ORDINARY = {
    "lift_at_zero": (0.0, 10.0),
    "lift_slope": (6.0, 10.0),
    "separation_angle": (0.3, 0.1),
    "negative_separation_angle": (-0.25, 0.05),
    "stall_sharpness": (0.5, 0.5),
    "profile_drag": (0.01, 1.0),
    "max_drag": (1.9, 0.2),
}
_ORDINARY_WING = {"lift_slope": (4.6, 10.0), "max_drag": (1.25, 0.2), "induced_drag": (0.05, 1.0)}
_ORDINARY_WEIGHT = 0.01
_POOR_ERROR = 0.2
# A vortex-lattice program leaves the skin's friction out.
_LEAST_REAL_DRAG, _USUAL_DRAG = 0.002, 0.015


@dataclass(frozen=True, eq=False)
class AirfoilFit:
    """Both go into a vehicle: `vehicle.replace(airfoil=fit.airfoil, paper_fit=fit.paper_fit)`.

    The errors are RMS, in CL and CD: the wing model's over the whole table, and Eq. 10's within ±45°.
    `reynolds` is the fitted polar's, if its file says. `notes` say what was chosen, assumed or extrapolated.
    """

    airfoil: Airfoil
    paper_fit: PaperFit
    cl_error: float
    cd_error: float
    paper_cl_error: float
    paper_cd_error: float
    reynolds: float | None
    notes: tuple[str, ...]
    _measured: MeasuredPolar = field(repr=False)
    _induced_drag: float = field(default=0.0, repr=False)

    @property
    def block(self) -> str:
        """The `[airfoil]` and `[paper_fit]` blocks of a vehicle file."""
        errors = f"RMS error of [airfoil]: {self.cl_error:.3f} in CL, {self.cd_error:.3f} in CD."
        return block_text(errors, airfoil=self.airfoil, paper_fit=self.paper_fit)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. `CL` and `CD` are the wing model's at the table's angles `alpha`, in radians."""
        angle = np.unique(self._measured.angle)
        lift, drag = section_coefficients(self.airfoil, angle, self._induced_drag)
        plain = ("cl_error", "cd_error", "paper_cl_error", "paper_cd_error", "reynolds")
        return {
            "alpha": angle.tolist(),
            "CL": lift.tolist(),
            "CD": drag.tolist(),
            **{name: getattr(self, name) for name in plain},
            "rows": len(self._measured.angle),
            "airfoil": self.airfoil.model_dump(),
            "paper_fit": self.paper_fit.model_dump(mode="json"),
            "block": self.block,
            "notes": list(self.notes),
        }


def fit_airfoil(file: PathLike, *, reynolds: float | None = None, whole_wing: bool | None = None) -> AirfoilFit:
    """Fit the wing model and the paper's Eq. 10 to a polar: CSV, XFOIL's, XFLR5's, a Sandia table or bare columns.

    Of a file with several polars, that nearest to `reynolds` is fitted: by default, to 3e5. `whole_wing` says
    that it is of a wing and not of a section; by default only a file with an induced drag or a wing's name is.

    Examples:
        >>> fit = qrbp_gym.fit_airfoil("polar.csv")  # doctest: +SKIP
        >>> vehicle = qrbp_gym.load_vehicle().replace(airfoil=fit.airfoil, paper_fit=fit.paper_fit)  # doctest: +SKIP
    """
    wanted = _DEFAULT_REYNOLDS if reynolds is None else check_number("reynolds", reynolds, 100, 1e10)
    measured = read_polar(file, wanted)
    _check_lifts(file, measured)
    if whole_wing is not None:
        measured = replace(measured, whole_wing=whole_wing)
    if measured.drag.min() < _LEAST_REAL_DRAG:
        inviscid = f"The table has no viscous drag, so {_USUAL_DRAG} was added to its CD: that is an estimate."
        measured = replace(measured, drag=measured.drag + _USUAL_DRAG, notes=(*measured.notes, inviscid))
    airfoil, induced = _fit_section(measured)
    paper_fit = _fit_paper(measured, airfoil, induced)
    table, near = np.array([measured.lift, measured.drag]), np.abs(measured.angle) <= PAPER_RANGE
    cl_error, cd_error = map(rms, section_coefficients(airfoil, measured.angle, induced) - table)
    paper_cl_error, paper_cd_error = map(rms, paper_coefficients(paper_fit, measured.angle[near]) - table[:, near])
    notes = _notes(measured, airfoil, reynolds, max(cl_error, cd_error))
    errors = (cl_error, cd_error, paper_cl_error, paper_cd_error)
    return AirfoilFit(airfoil, paper_fit, *errors, measured.reynolds, notes, measured, induced)


def section_coefficients(airfoil: Airfoil, angle: Array, induced_drag: float = 0.0) -> Array:
    """The wing model's CL and CD, as two rows. `induced_drag` is over CL²."""
    return np.array(
        replace(Polar.of(airfoil), induced_drag=induced_drag).coefficients(np.sin(angle), np.cos(angle))[:2]
    )


def paper_coefficients(fit: PaperFit, angle: Array) -> Array:
    """CL and CD of Eq. 10, as two rows."""

    def both(each: Expr) -> Expr:
        return ca.vertcat(paper_lift(fit.lift, each), paper_drag(fit.drag, ca.sin(each) ** 2))

    return over_rows(both, angle).T


def _fit_section(measured: MeasuredPolar) -> tuple[Airfoil, float]:
    """Also a whole wing's induced drag over CL², which is zero for a section."""
    table, whole = np.array([measured.lift, measured.drag]), measured.whole_wing
    ordinary, spread = np.array(list((_ORDINARY | _ORDINARY_WING if whole else _ORDINARY).values())).T
    # Cruise flies within some 6° of zero, where a small error matters more than a large one in the stall.
    cruising = 1 / (1 + (measured.angle / 0.1) ** 4)
    weights = np.array([1 + 2 * cruising, 0.7 + 10 * cruising]) / math.sqrt(len(measured.angle))

    def section(values: Array) -> tuple[Airfoil, float]:
        keys = dict(zip(_ORDINARY, values.tolist(), strict=False))
        return Airfoil(two_dimensional=not whole, moment_at_zero=0.0, **keys), float(values[-1]) * whole

    def residuals(values: Array) -> Array:
        airfoil, induced = section(values)
        errors = weights * (section_coefficients(airfoil, measured.angle, induced) - table)
        return np.append(errors, _ORDINARY_WEIGHT * (values - ordinary) / spread)

    starts = [(*ordinary[:2], stall, -stall, *ordinary[4:]) for stall in (0.12, 0.25, 0.4)]
    bounds = np.column_stack([limits(Airfoil, _ORDINARY), np.array([0, 0.5])])[:, : len(ordinary)]
    airfoil, induced = section(best_fit(residuals, starts, bounds))
    return airfoil.replace(moment_at_zero=_moment(measured, airfoil)), induced


def _moment(measured: MeasuredPolar, airfoil: Airfoil) -> float:
    angle = measured.angle
    attached = (airfoil.negative_separation_angle / 2 < angle) & (angle < airfoil.separation_angle / 2)
    known = attached & np.isfinite(measured.moment)
    moment = np.median(measured.moment[known]) if known.any() else 0
    if measured.whole_wing and len(np.unique(measured.lift[known])) > 1:
        # A wing's is taken about any point that its author chose. With no lift, all points agree.
        moment = np.polyfit(measured.lift[known], measured.moment[known], 1)[1]
    return rounded(np.clip(moment, *limits(Airfoil, ["moment_at_zero"])[:, 0]))


def _fit_paper(measured: MeasuredPolar, airfoil: Airfoil, induced_drag: float) -> PaperFit:
    """Where the table stops short of ±45°, the wing model stands in: left free, Eq. 10 goes wild there."""
    near, grid = np.abs(measured.angle) <= PAPER_RANGE, np.radians(np.arange(-45, 46, 5))
    beyond = grid[(grid < measured.angle[0] - 1e-3) | (grid > measured.angle[-1] + 1e-3)]
    angle = np.concatenate([measured.angle[near], beyond])
    table = np.hstack([[measured.lift[near], measured.drag[near]], section_coefficients(airfoil, beyond, induced_drag)])

    def terms(values: Array) -> PaperFit:
        # The drag at zero, b0 + b1, is the table's least: left free, it would go negative to serve the stall.
        *lift, swing = values.tolist()
        return PaperFit(lift=tuple(lift), drag=(swing + float(table[1].min()), -swing))

    def residuals(values: Array) -> Array:
        return np.ravel(paper_coefficients(terms(values), angle) - table)

    starts = [(airfoil.lift_at_zero, 0.7, width, 0, 5, 1) for width in (10, 50)]
    fit = terms(best_fit(residuals, starts, np.array([[-2, 0, 1, -2, -20, 0], [2, 3, 1000, 2, 20, 3]])))
    return fit.replace(drag=(round(fit.drag[0], 6), fit.drag[1]))


def _check_lifts(file: PathLike, measured: MeasuredPolar) -> None:
    near = np.abs(measured.angle) <= PAPER_RANGE
    if len(np.unique(measured.angle[np.abs(measured.angle) < math.radians(15.5)])) < 3:
        raise InputError(f"{file}: alpha needs at least 3 values within ±15°, to give the lift before the stall")
    if np.cov(measured.angle[near], measured.lift[near])[0, 1] < 1e-9:
        raise InputError(f"{file}: CL does not rise with alpha; check the signs and the order of the columns")


def _notes(measured: MeasuredPolar, airfoil: Airfoil, asked: float | None, error: float) -> tuple[str, ...]:
    notes = list(measured.notes)
    if measured.whole_wing:
        notes.append(
            "Took the polar to be of a whole wing, so it is not corrected for span again. Its induced drag is left "
            "out of profile_drag, as the plant adds that of the vehicle's own wings."
        )
    if len(measured.all_reynolds) > 1 and asked != measured.reynolds:
        choices = ", ".join(f"{each:,.0f}" for each in measured.all_reynolds[:20])
        notes.append(f"Fitted the polar at Re {measured.reynolds:,.0f}; --reynolds chooses among {choices}.")
    elif asked is not None and asked != measured.reynolds:
        notes.append("The file holds one polar, so --reynolds changes nothing.")
    if repeats := len(measured.angle) - len(np.unique(measured.angle)):
        notes.append(f"{repeats} rows repeat an angle with other values. All were fitted: are they one polar?")
    reached = {
        "separation_angle": measured.angle[-1] > airfoil.separation_angle,
        "negative_separation_angle": measured.angle[0] < airfoil.negative_separation_angle,
        "max_drag": np.abs(measured.angle).max() > math.radians(40),
    }
    if guessed := [name for name, known in reached.items() if not known]:
        first, last = np.degrees(measured.angle[[0, -1]])
        notes.append(
            f"The table spans only {first:g}° to {last:g}°, and beyond that both fits are extrapolated. "
            f"Treat these as estimates: {', '.join(guessed)}."
        )
    if np.isnan(measured.moment).all():
        notes.append("The table has no CM column, so moment_at_zero is 0.")
    if error > _POOR_ERROR:
        notes.append("The fit is poor: look at it with --plot.")
    return tuple(notes)
