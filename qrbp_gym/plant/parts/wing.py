"""Wings in strips, with one smooth section model over ±180°.

Angles appear only as sines and cosines of the flow, which the velocity gives without a library call.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.airframe import Airframe, Variation
from qrbp_gym.plant.symbolic import TINY
from qrbp_gym.vehicle.description import Vehicle

# A stalled plate's normal force reaches its plateau well before 90°. Set from the Sandia NACA 0015 table.
_PLATE_FULLNESS = 0.35
# Thin-airfoil theory, about the quarter chord.
_PITCH_DAMPING = math.pi / 8
# Between a hovering rotor's contracted wake and a cruising one's.
_SLIPSTREAM_CONTRACTION = 0.85


def biplane_interference(gap: float, span: float) -> float:
    """Prandtl's σ."""
    return max(0.0, (1 - 0.66 * gap / span) / (1.05 + 3.7 * gap / span))


@dataclass(frozen=True)
class Polar:
    lift_at_zero: Expr
    lift_slope: Expr
    induced_drag: Expr
    profile_drag: Expr
    plate_normal: Expr
    moment_at_zero: Expr
    attached_sin: Expr
    attached_cos: Expr
    attached_width: Expr
    stall_sharpness: Expr
    incidence: tuple[Expr, Expr] | None = None
    """The sine and cosine of the chord's angle above the nose."""

    @classmethod
    def of(
        cls, airfoil: Any, aspect_ratio: float = math.inf, efficiency: float = 1.0, interference: float = 0.0
    ) -> Self:
        """A section is corrected to the given wing by Prandtl's lifting line; by default it stays a section."""
        induced = (1 + interference) / (math.pi * efficiency * aspect_ratio)
        relief, max_drag = 1.0, airfoil.max_drag
        separation = (airfoil.negative_separation_angle, airfoil.separation_angle)
        low, high = separation
        if airfoil.two_dimensional:
            # The angle lost for each unit of CL: to downwash, and to Jones's edge correction for a short wing.
            lost = induced + 1 / (airfoil.lift_slope * aspect_ratio)
            relief = 1 / (1 + airfoil.lift_slope * lost)
            max_drag = ca.fmin(max_drag, 1.11 + 0.018 * aspect_ratio)  # Viterna
            # The stall is delayed by as much.
            low, high = (angle + lost * (airfoil.lift_at_zero + airfoil.lift_slope * angle) for angle in separation)
        return cls(
            lift_at_zero=airfoil.lift_at_zero * relief,
            lift_slope=airfoil.lift_slope * relief,
            induced_drag=induced,
            profile_drag=airfoil.profile_drag,
            plate_normal=max_drag - airfoil.profile_drag,
            moment_at_zero=airfoil.moment_at_zero,
            attached_sin=ca.sin((high + low) / 2),
            attached_cos=ca.cos((high + low) / 2),
            attached_width=1 - ca.cos((high - low) / 2),
            stall_sharpness=airfoil.stall_sharpness,
        )

    def coefficients(self, sin: Expr, cos: Expr) -> tuple[Expr, Expr, Expr]:
        """CL, CD and the nose-up CM about the quarter chord: attached flow blended into a flat plate.

        The plate is Viterna and Corrigan's model past stall. `sin` and `cos` are of the nose's angle of attack.
        """
        if self.incidence is not None:
            set_sin, set_cos = self.incidence
            sin, cos = sin * set_cos + cos * set_sin, cos * set_cos - sin * set_sin
        width = self.attached_width
        distance = 1 / width - cos * (self.attached_cos / width) - sin * (self.attached_sin / width)
        squared = distance**2
        # With no sharpness the lift decays past stall much as in Viterna's model of finite wings.
        attached = 1 / (1 + squared * ((1 - self.stall_sharpness) + self.stall_sharpness * squared * squared**2))
        linear_lift = self.lift_at_zero + self.lift_slope * sin
        attached_lift = attached * linear_lift
        normal = (1 - attached) * sin * (self.plate_normal + self.plate_normal * _PLATE_FULLNESS * cos**2)
        lift = attached_lift + normal * cos
        drag = self.profile_drag + self.induced_drag * attached_lift * linear_lift + normal * sin
        # The centre of pressure moves to mid-chord at 90°, and to three quarters in reversed flow.
        return lift, drag, attached * self.moment_at_zero + normal * (cos / 4 - 0.25)


def polar_of(vehicle: Vehicle, airfoil: Any) -> Polar:
    """That of this vehicle's wings with `airfoil`, whose fields may be symbols."""
    wings = vehicle.wings
    interference = biplane_interference(wings.gap, wings.span) if wings.number == 2 else 0.0
    polar = Polar.of(airfoil, wings.span / wings.chord, wings.span_efficiency, interference)
    if wings.incidence is None or ca.SX(wings.incidence).is_zero():
        return polar
    return replace(polar, incidence=(ca.sin(wings.incidence), ca.cos(wings.incidence)))


def finite_jet_factor(polar: Polar, jet_loading: Expr, free_squared: Expr, blown_squared: Expr) -> Expr:
    """The share that a strip in a narrow jet keeps of its lift in an endless stream of the jet's speed.

    The speeds are those outside the jet and within it. At rest, strip theory turns the jet by t times the incidence,
    where momentum allows at most 1. Helmbold's equation joins those limits, of the lifting line and of the slender
    wing: it divides the lift by 1 + k = t/2 + √(1 + t²/4). In flight the jet's edge reflects only Koning's
    ε = (V_j² − V²) / (V_j² + V²) of the wing's flow. So that share of the lift is relieved, by that share of k.
    """
    # The strip's own drag takes some of the jet's momentum: its friction, and what its camber induces.
    left = ca.fmax(1 - jet_loading * polar.profile_drag, 0.1)
    turning = jet_loading * (polar.lift_slope + 3 * polar.induced_drag * polar.lift_at_zero**2) / left
    relief = turning / 2 + ca.sqrt(1 + turning**2 / 4) - 1
    excess, total = ca.fmax(blown_squared - free_squared, 0), blown_squared + free_squared
    return 1 - relief * excess * excess / (total * (total + relief * excess))


@dataclass(frozen=True)
class Panel:
    """Half of one wing: a strip in its rotor's slipstream, and a strip for the rest."""

    chord: Expr
    blown_y: Expr
    blown_factor: Expr
    free_y: Expr
    free_factor: Expr
    slipstream_gain: Expr
    """From the induced velocity at the disc to that at the wing, by actuator disc theory."""
    jet_loading: Expr | None
    """At rest, the blown strip's area times its dynamic pressure, over the thrust. None for an endless jet."""

    @classmethod
    def of(
        cls,
        semispan: float,
        chord: float,
        hub: tuple[float, float, float],
        rotor_radius: float,
        air_density: float,
        *,
        finite_jet: bool,
    ) -> Self:
        """`hub` is the rotor's centre, from the quarter chord at the wing's root."""
        ahead, hub_y, above = hub
        half_width = math.sqrt(max((_SLIPSTREAM_CONTRACTION * rotor_radius) ** 2 - above**2, 0))
        inner, outer = (min(max(edge, 0), semispan) for edge in (hub_y - half_width, hub_y + half_width))
        blown_y, blown_width = (inner + outer) / 2, outer - inner
        free_width = semispan - blown_width
        # The free strip stands where the pair has the whole panel's roll damping.
        free_y = math.sqrt((semispan**3 / 3 - blown_width * blown_y**2) / max(free_width, TINY))
        gain = 1 + ahead / ca.sqrt(ahead**2 + rotor_radius**2)
        return cls(
            chord=chord,
            blown_y=blown_y,
            blown_factor=air_density / 2 * chord * blown_width,
            free_y=min(free_y, semispan),
            free_factor=air_density / 2 * chord * free_width,
            slipstream_gain=gain,
            jet_loading=chord * blown_width * gain**2 / (4 * math.pi * rotor_radius**2) if finite_jet else None,
        )

    def strip(
        self, polar: Polar, factor: Expr, u: Expr, w: Expr, induced: Expr, pitch_rate: Expr, variation: Variation
    ) -> tuple[Expr, Expr, Expr]:
        """Force along body x and z (N), and moment about body y (N m), of a strip moving through air at (u, w).

        `induced` is its rotor's induced velocity, or None outside the slipstream.
        """
        across = w**2 + TINY
        free_squared, u = u**2 + across, u if induced is None else u + self.slipstream_gain * induced
        speed = ca.sqrt(u**2 + across)
        slowness = 1 / speed
        lift, drag, moment = polar.coefficients(-w * slowness, u * slowness)
        if induced is not None and self.jet_loading is not None:
            kept = finite_jet_factor(polar, self.jet_loading, free_squared, u**2 + across)
            lift, moment = kept * lift, kept * moment
            drag = polar.profile_drag + kept * (drag - polar.profile_drag)
        flux = factor * speed
        lift, drag = lift * variation.lift, drag * variation.drag
        turning = -(self.chord * moment * speed + self.chord**2 * _PITCH_DAMPING * pitch_rate)
        return -flux * (lift * w + drag * u), flux * (lift * u - drag * w), flux * turning


@dataclass(frozen=True)
class WingModel:
    """One wing or two, each of two like panels."""

    polar: Polar
    panel: Panel
    x: Expr
    heights: tuple[Expr, ...]
    blowers: tuple[int, ...]
    """For each panel, left then right, the rotor that it lies behind. Empty where no slipstream meets a wing."""

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        wings, frame = vehicle.wings, vehicle.frame
        if not wings.number or vehicle.airfoil is None:
            return None
        hub = (frame.rotor_x - wings.x, frame.arm_y, frame.arm_z - abs(wings.heights[0]))
        panel = Panel.of(
            wings.span / 2,
            wings.chord,
            hub,
            vehicle.propeller.diameter / 2,
            vehicle.air_density,
            finite_jet=bool(wings.finite_jet),
        )
        blowers = [rotor for height in wings.heights for rotor in ((0, 1) if height >= 0 else (3, 2))]
        return cls(
            polar=polar_of(vehicle, vehicle.airfoil),
            panel=panel,
            x=wings.x,
            heights=wings.heights,
            blowers=tuple(blowers) if panel.blown_factor else (),
        )

    def scaled(self, factor: Expr) -> Self:
        panel = self.panel
        return replace(
            self, panel=replace(panel, blown_factor=factor * panel.blown_factor, free_factor=factor * panel.free_factor)
        )

    def loads(
        self, body: Airframe, air_velocity: Expr, rates: Expr, induced: Expr, variation: Variation
    ) -> tuple[Expr, Expr]:
        """Force (N) and moment (N m) by strip theory, with `induced` the four rotors' induced velocities."""
        panel, count = self.panel, 2 * len(self.heights)
        kinds = [(panel.blown_y, panel.blown_factor, induced[list(self.blowers)])] if self.blowers else []
        force, moment = ca.SX.zeros(3), ca.SX.zeros(3)
        for y, factor, blowing in (*kinds, (panel.free_y, panel.free_factor, None)):
            places = ca.horzcat(*(body.place(self.x, side * y, z) for z in self._levels() for side in (1, -1)))
            local = (ca.repmat(air_velocity, 1, count) + ca.cross(ca.repmat(rates, 1, count), places, 1)).T
            along, normal, turning = panel.strip(
                self.polar, factor, local[:, 0], local[:, 2], blowing, rates[1], variation
            )
            strips = ca.horzcat(along, ca.SX.zeros(count), normal).T
            force += ca.sum2(strips)
            moment += ca.sum2(ca.cross(ca.SX(places), strips, 1)) + ca.vertcat(0, ca.sum1(turning), 0)
        return force, moment

    def roll_damping(self) -> Expr:
        """In attached flow: N m for each rad/s of roll and m/s of airspeed."""
        panel = self.panel
        second_moment = panel.blown_factor * panel.blown_y**2 + panel.free_factor * panel.free_y**2
        return 2 * len(self.heights) * self.polar.lift_slope * second_moment

    def _levels(self) -> list[Expr]:
        # Written as mirror images, two wings share half of their arithmetic.
        return [self.heights[0], -self.heights[0]][: len(self.heights)]
