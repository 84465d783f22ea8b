"""PX4's parameters, worked out from a vehicle. A value's type here is its type there: a float, or a whole number."""

import math

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.px4.sensors import RATE
from qrbp_gym.sitl.tuning.gain_design import MIX, HoverGains, ThrustCurve, TurnLimits
from qrbp_gym.sitl.tuning.parameter_file import ONLY_FOR_SITL, Tune
from qrbp_gym.sitl.tuning.performance import HOVERS_ONLY, Performance, Trim, Wingborne, performance_of
from qrbp_gym.vehicle.description import Vehicle

AIRFRAME = 1045
"""The quad tailsitter, among SITL's own airframes."""

OFFBOARD: Tune = {
    **{f"MC_{axis}RATE_{term}": 0.0 for axis in ("ROLL", "PITCH", "YAW") for term in "ID"},
    "MC_YAW_TQ_CUTOFF": 0.0,
    "COM_OF_LOSS_T": 0.1,
    "COM_OBL_RC_ACT": 4,  # land
    "COM_FAIL_ACT_T": 0.0,
}
"""Rate loops that a policy's client can invert, and a landing soon after its setpoints stop."""

_SIMULATED: Tune = {
    "IMU_INTEG_RATE": RATE,
    "COM_RC_IN_MODE": 4,
    # It has one inertial unit, and its GPS is as exact as the conditions' noise and never late.
    "SENS_IMU_MODE": 1,
    "EKF2_MULTI_IMU": 0,
    "EKF2_GPS_DELAY": 0.0,
    "EKF2_GPS_P_NOISE": 0.1,
    "EKF2_GPS_V_NOISE": 0.1,
    "ASPD_SCALE_APPLY": 0,
    "SDLOG_PROFILE": 17,  # the usual topics, and those at a high rate
}
_FIRST_MOTOR_FUNCTION = 101
_INT32, _REAL32 = 6, 9


def parameters(vehicle: Vehicle, *, simulated: bool = True, offboard: bool = False) -> dict[str, Tune]:
    """In groups, each under a line that says where it comes from."""
    performance = performance_of(vehicle)
    design, wings = _Design(performance), performance.wingborne
    groups = {
        "The frame: a quad tailsitter, whose motors steer in forward flight too.": design.frame(),
        "Attitude in hover: from the inertia, the rotors' authority and the motors' lag.": design.attitude(),
        "Position in hover: as quick as the attitude allows.": design.position(),
    }
    if wings is not None:
        groups["Speeds and throttles: from the stall, and trims on the wing."] = design.speeds(wings)
        groups["Attitude on the wing: gentle turns, since only the rotors' torque rolls it."] = design.turns(wings)
        groups["Transitions: scaled by the stall speed."] = design.transitions(wings)
    else:
        groups[f"{HOVERS_ONLY}."] = {}
    if offboard:
        groups = {source: {k: v for k, v in each.items() if k not in OFFBOARD} for source, each in groups.items()}
        groups["Offboard: rate loops that a policy's client can invert, and a prompt failsafe."] = OFFBOARD
    if simulated:
        groups[ONLY_FOR_SITL] = {f"PWM_MAIN_FUNC{n + 1}": _FIRST_MOTOR_FUNCTION + n for n in range(4)} | _SIMULATED
    return groups


def parameter_file(vehicle: Vehicle, *, simulated: bool = True, offboard: bool = False) -> str:
    """As QGroundControl saves them."""
    lines = [f"# PX4, for {' '.join(vehicle.name.split())[:40]!a}. A first tune, from a model.", "#"]
    lines.append("# Vehicle-Id\tComponent-Id\tName\tValue\tType")
    for source, settings in parameters(vehicle, simulated=simulated, offboard=offboard).items():
        lines += ["#", f"# {source}"]
        for name, value in settings.items():
            written = f"{value}\t{_INT32}" if isinstance(value, int) else f"{float(f'{value:.4g}'):g}\t{_REAL32}"
            lines.append(f"1\t1\t{name}\t{written}")
    return "\n".join(lines) + "\n"


class _Design:
    """PX4 names the axes as in hover for its multicopter's loops, and as we do for its wing's."""

    def __init__(self, performance: Performance) -> None:
        self._performance, self._vehicle, frame = performance, performance.vehicle, performance.vehicle.frame
        # With THR_MDL_FAC at 1, a throttle is the square of a rotor's share of its top speed.
        self._curve = ThrustCurve(0.0, performance.model.max_speed, 1.0)
        self._hovering, self._felt = HoverGains.of(performance, self._curve), site.equivalent(self._vehicle.air_density)
        self._hover = self._throttle(performance.hover)
        # Each motor's share of a unit output about our x, y and z, as PX4 scales its mixer.
        tilting = math.sqrt(0.5) * min(frame.arm_y, frame.arm_z)
        self._mix = np.array([1, tilting / frame.arm_z, tilting / frame.arm_y])

    def frame(self) -> Tune:
        """Its x is toward our belly, and its y toward our right wing."""
        frame = self._vehicle.frame
        settings: Tune = {"CA_AIRFRAME": 4, "VT_TYPE": 0, "MAV_TYPE": 20, "CA_ROTOR_COUNT": 4, "CA_SV_CS_COUNT": 0}
        for motor, (front, right) in enumerate(((1, 1), (-1, -1), (1, -1), (-1, 1))):
            settings |= {
                f"CA_ROTOR{motor}_PX": front * frame.arm_z,
                f"CA_ROTOR{motor}_PY": right * frame.arm_y,
                f"CA_ROTOR{motor}_KM": 0.05 * front * right * (-1 if frame.spin == -1 else 1),
            }
        # In airmode it may never notice that it has landed.
        return settings | {"THR_MDL_FAC": 1.0, "MC_AIRMODE": 0, "VT_FW_DIFTHR_EN": 7, "WV_EN": 0}

    def attitude(self) -> Tune:
        crossover, (_, pitch, roll) = self._hovering.crossover, self._response(self._performance.hover)
        settings: Tune = {}
        for axis, response in (("ROLL", roll), ("PITCH", pitch)):
            gain = 1.1 * crossover / response
            settings |= {
                f"MC_{axis}RATE_P": gain,
                f"MC_{axis}RATE_I": gain * 0.2 * crossover,
                f"MC_{axis}RATE_D": gain * 0.4 * self._performance.model.motor_lag,
                f"MC_{axis}RATE_MAX": 180.0,
                f"MC_{axis}_P": 0.45 * crossover,
            }
        return settings | {
            "MC_YAWRATE_P": (twist := MIX * self._hovering.twist_gain),
            "MC_YAWRATE_I": 0.5 * twist,
            "MC_YAW_TQ_CUTOFF": 5.0,
            "MC_YAW_P": min(self._hovering.twist_bandwidth, 4.5),
            "MPC_YAWRAUTO_MAX": float(np.clip(20 * self._hovering.twist_bandwidth, 10, 45)),
        }

    def position(self) -> Tune:
        crossover = self._hovering.crossover
        return {
            "MPC_THR_HOVER": self._hover,
            "MPC_USE_HTE": 0,  # its estimate of that would take the wing's lift for thrust, and sink on the way back
            "MPC_THR_MIN": 0.48 * self._hover,
            "MPC_THR_MAX": self._curve.throttle(0.95 * self._performance.model.top_speed),
            "MPC_XY_P": 0.1 * crossover,
            "MPC_XY_VEL_P_ACC": 0.25 * crossover,
            "MPC_XY_VEL_I_ACC": 0.125 * crossover,
            "MPC_Z_VEL_P_ACC": 0.5 * crossover,
            "MPC_TILTMAX_AIR": 55.0,
            "MPC_TILTMAX_LND": 25.0,
            "MPC_LAND_SPEED": 0.6,
            "MPC_TKO_RAMP_T": 0.5,  # a wind slides it while the rotors take its weight
            "NAV_ACC_RAD": 2.0,
        }

    def speeds(self, wings: Wingborne) -> Tune:
        cruise, climb, descent = wings.cruise, wings.climb, wings.descent
        return {
            "FW_AIRSPD_STALL": self._felt * wings.stall_speed,
            "FW_AIRSPD_MIN": self._felt * min(1.1 * wings.stall_speed, cruise.airspeed),
            "FW_AIRSPD_TRIM": self._felt * cruise.airspeed,
            "FW_AIRSPD_MAX": self._felt * wings.top_speed,
            "FW_THR_TRIM": self._throttle(cruise),
            "FW_THR_ASPD_MIN": self._throttle(wings.slow),
            "FW_THR_MIN": self._throttle(descent),
            "FW_THR_MAX": min(max(self._throttle(climb), 1.1 * self._hover), 1.0),
            "FW_PSP_OFF": math.degrees(cruise.pitch),
            "FW_T_CLMB_MAX": climb.climb_rate,
            "FW_T_CLMB_R_SP": 0.6 * climb.climb_rate,
            "FW_T_SINK_MIN": -descent.climb_rate,
            "FW_T_SINK_MAX": -2 * descent.climb_rate,
            "FW_T_SINK_R_SP": -descent.climb_rate,
            # In a steeper dive the rotors windmill, and one that is slowed further to steer brakes less, not more.
            "FW_P_LIM_MIN": math.degrees(1.2 * descent.climb_rate / descent.airspeed) - 2,
            "FW_T_RLL2THR": 0.0,
            "FW_T_ALT_TC": 3.0,
        }

    def turns(self, wings: Wingborne) -> Tune:
        cruise, crossover = wings.cruise, self._hovering.crossover
        turning = TurnLimits.of(wings, ThrustCurve.of(self._performance))
        (roll, pitch, yaw), twist = self._response(cruise), MIX * self._hovering.twist_gain
        spare = self._throttle(cruise) - self._curve.throttle(wings.slackest)
        settings: Tune = {"FW_ARSP_SCALE_EN": 0, **{f"VT_FW_DIFTHR_S_{axis}": 1.0 for axis in "RPY"}}
        # With no fin, the yaw loop's integrator is all that holds the nose into the wind.
        for axis, response, integral_share in (("P", pitch, 0.2), ("Y", yaw, 0.35)):
            gain = 1.1 * crossover / response
            settings |= {
                f"FW_{axis}R_P": gain,
                f"FW_{axis}R_I": gain * integral_share * crossover,
                f"FW_{axis}R_D": gain * 0.4 * self._performance.model.motor_lag,
                f"FW_{axis}R_FF": 0.0,
            }
        damped = cruise.damping[0, 0] / roll
        return settings | {
            "FW_RR_P": twist,
            "FW_RR_I": 0.5 * twist,
            "FW_RR_FF": 0.5 * damped,
            "FW_RR_IMAX": 0.5 * spare,
            "FW_R_RMAX": math.degrees(0.7 * spare / (twist + 0.5 * damped)),
            "FW_R_TC": 0.5,
            "FW_P_TC": max(3 / crossover, 0.25),
            "FW_R_LIM": math.degrees(turning.bank),
            "NPFG_ROLL_TC": 1.5,
            "NPFG_PERIOD": max(15.0, 4 * turning.radius / cruise.airspeed),
            "NAV_LOITER_RAD": 2 * turning.radius,
        }

    def transitions(self, wings: Wingborne) -> Tune:
        pace = wings.stall_speed / GRAVITY
        return {
            "VT_F_TRANS_DUR": 1.5 * pace,
            "VT_ARSP_TRANS": self._felt * wings.stall_speed,
            "VT_ARSP_BLEND": 0.7 * self._felt * wings.stall_speed,
            "VT_B_TRANS_DUR": min(13 * pace, 20.0),
            "VT_B_DEC_MSS": 1.3,
        }

    def _throttle(self, trim: Trim) -> float:
        return self._curve.throttle(trim.rotor_speed)

    def _response(self, trim: Trim) -> Array:
        return np.asarray(self._curve.response(trim) * self._mix / MIX)
