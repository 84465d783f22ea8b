"""Each term of the plant against mechanics worked out another way, so that no sign can flip unnoticed."""

import dataclasses
import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.plant import forces
from qrbp_gym.plant.airframe import GRAVITY, NOMINAL, Variation
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.paper import Paper, paper_lift
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.plant.parts.wing import Panel, Polar, biplane_interference

BASE = qrbp_gym.load_vehicle()
PLAIN = qrbp_gym.load_vehicle("crc-20").propeller
CROOKED = BASE.replace(
    products_of_inertia=(0.05, -0.03, 0.02),
    frame=BASE.frame.replace(cant_y=0.1, cant_z=-0.15, centre_y=0.03, centre_z=-0.02, spin=-1),
    wings=BASE.wings.replace(x=-0.04, finite_jet=False),  # test_slipstream.py has the jet's relief
)
TENSOR = np.array([[1.2, 0.05, -0.03], [0.05, 0.55, 0.02], [-0.03, 0.02, 0.8]])
CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
CENTRE = np.array([0, 0.03, -0.02])
HUBS = np.c_[np.full(4, 0.2), 0.36 * CORNERS] - CENTRE
SHAFTS = np.c_[np.ones(4), np.tan([0.1, -0.15]) * CORNERS]
SHAFTS /= np.linalg.norm(SHAFTS, axis=1, keepdims=True)
SPINS = np.array([-1, 1, -1, 1])
MODEL = HighFidelity.of(CROOKED)
DISC = 1.225 * math.pi * 0.2667**2


def number(value):
    return ca.evalf(ca.SX(value)).full().squeeze()


def flying(seed, altitude=1e5):
    random = np.random.default_rng(seed)
    attitude = Rotation.random(random_state=random)
    motion = [*random.normal(0, 6, 3), *attitude.as_quat(scalar_first=True), *random.normal(0, 2, 3)]
    return np.array([0, 0, altitude, *motion, *random.uniform(250, 350, 4), *random.uniform(4, 7, 4)]), attitude


def test_in_a_vacuum_the_body_and_its_rotors_keep_their_angular_momentum():
    model = HighFidelity.of(CROOKED.model_copy(update={"air_density": 1e-12}))
    state, _ = flying(0)
    change = number(model.derivative(ca.SX(state), ca.DM([100, 440, 300, 200]), 0)[0])

    def momentum(state):
        spinning = 0.002 * (SPINS * state[13:17]) @ SHAFTS
        return Rotation.from_quat(state[6:10], scalar_first=True).apply(TENSOR @ state[10:13] + spinning)

    np.testing.assert_allclose((momentum(state + 1e-6 * change) - momentum(state - 1e-6 * change)) / 2e-6, 0, atol=1e-5)
    np.testing.assert_allclose(change[3:6], [0, 0, -GRAVITY], atol=1e-8)
    wanted = number(model.body.moment_for(ca.DM([1, -2, 3]), ca.DM(state[10:13])))
    np.testing.assert_allclose(wanted, TENSOR @ [1, -2, 3] + np.cross(state[10:13], TENSOR @ state[10:13]))


def test_the_rotors_and_the_fuselage_add_up_as_vectors():
    state, _ = flying(1)
    air, rates = state[3:6], state[10:13]
    force, moment = -1.225 / 2 * np.linalg.norm(air) * np.array(BASE.frame.drag_area) * air, np.zeros(3)
    for hub, shaft, spin, speed, induced in zip(HUBS, SHAFTS, SPINS, state[13:17], state[17:], strict=True):
        flow = air + np.cross(rates, hub)
        edgewise = flow - flow @ shaft * shaft
        blade = MODEL.rotor.loads(speed + spin * rates @ shaft, flow @ shaft, edgewise @ edgewise, induced)
        thrust, torque, _, damping, rolling, pitching = (float(number(each)) for each in vars(blade).values())
        advancing_side = np.cross(edgewise, spin * shaft)
        assert np.cross(spin * shaft, advancing_side) @ edgewise > 0 and min(damping, rolling, pitching) > 0
        push = thrust * shaft - damping * edgewise
        force += push
        moment += np.cross(hub, push) - spin * torque * shaft
        moment += np.cross(rolling * advancing_side + pitching * edgewise, shaft)
    loads = replace(MODEL, wings=None).loads(ca.SX(state), ca.DM(state[13:17]), ca.SX(air), NOMINAL)
    np.testing.assert_allclose(number(loads.aerodynamic_force + ca.vertcat(loads.thrust, 0, 0)), force, atol=1e-6)
    np.testing.assert_allclose(number(loads.moment), moment, atol=1e-6)
    twist = np.cross(HUBS[0] + CENTRE, 20 * SHAFTS[0]) - SPINS[0] * 0.5 * SHAFTS[0]
    assert number(MODEL.body.twist(20, 0.5)) == pytest.approx(twist[0])


def test_the_wings_add_up_as_lift_across_each_strips_flow_and_drag_along_it():
    state, _ = flying(2)
    air, rates, panel, chord = state[3:6], state[10:13], MODEL.wings.panel, 0.77 / 3
    force, moment = np.zeros(3), np.zeros(3)
    for (side, level), induced in zip(CORNERS, state[17:], strict=True):
        for y, factor, blowing in (
            (panel.blown_y, panel.blown_factor, induced * (1 + 0.24 / math.hypot(0.24, 0.2667))),
            (panel.free_y, panel.free_factor, 0),
        ):
            place = np.array([-0.04, side * y, level * 0.36]) - CENTRE
            flow = (air + np.cross(rates, place) + [blowing, 0, 0]) * [1, 0, 1]
            speed, attack = np.linalg.norm(flow), math.atan2(-flow[2], flow[0])
            lift, drag, nose_up = map(number, MODEL.wings.polar.coefficients(math.sin(attack), math.cos(attack)))
            push = factor * speed * (lift * np.cross(flow, [0, 1, 0]) - drag * flow)
            damping = math.pi / 8 * chord * rates[1] / speed
            force += push
            moment += np.cross(place, push) - [0, factor * speed**2 * chord * (nose_up + damping), 0]
    given = ca.SX(state), ca.DM(state[13:17]), ca.SX(air), NOMINAL
    whole, wingless = MODEL.loads(*given), replace(MODEL, wings=None).loads(*given)
    np.testing.assert_allclose(number(whole.aerodynamic_force - wingless.aerodynamic_force), force, atol=1e-6)
    np.testing.assert_allclose(number(whole.moment - wingless.moment), moment, atol=1e-6)


def test_two_strips_have_the_panels_area_and_roll_damping():
    panel = Panel.of(1.0, 0.2, (0.1, 0.5, 0.08), 0.2, 2.0, finite_jet=False)
    assert (panel.blown_y, panel.blown_factor, panel.free_factor) == pytest.approx((0.5, 0.2 * 0.3, 0.2 * 0.7))
    assert panel.blown_factor * panel.blown_y**2 + panel.free_factor * panel.free_y**2 == pytest.approx(0.2 / 3)
    low = HighFidelity.of(BASE.replace(wings=BASE.wings.replace(count=1, gap=0, z=-0.36))).wings
    assert low.blowers == (3, 2) and low.panel.blown_factor == pytest.approx(1.225 / 2 * 0.77 / 1.5 * 0.85 * 0.5334)


def test_a_wing_is_a_lifting_line_when_attached_and_a_plate_when_stalled():
    section = BASE.airfoil.replace(two_dimensional=True, lift_slope=6.0, stall_sharpness=1.0, max_drag=2.0)
    polar, induced = Polar.of(section, 6.0, 0.9, 0.2), 1.2 / (math.pi * 0.9 * 6)

    def at(angle):
        return [float(number(each)) for each in polar.coefficients(math.sin(angle), math.cos(angle))]

    lift, drag, moment = at(0.05)
    assert lift == pytest.approx(0.44 + 6 * (0.05 - induced * lift) - lift / 6, rel=1e-3)
    assert (drag, moment) == pytest.approx((0.02 + induced * lift**2, -0.02), rel=1e-3)
    assert at(math.pi / 2) == pytest.approx([0, 1.218, -1.198 / 4], abs=1e-3)
    lift, drag, moment = at(2.4)
    normal = lift / math.cos(2.4)
    assert drag - 0.02 == pytest.approx(normal * math.sin(2.4), rel=1e-3) and 0.25 < -moment / normal < 0.5
    assert normal > 1.198 * math.sin(2.4)
    for angle in (0.385, -0.3):  # half separated where the section is, at the same effective angle
        geometric = angle + (induced + 1 / 36) * (0.44 + 6 * angle)
        bare = replace(polar, plate_normal=0).coefficients(math.sin(geometric), math.cos(geometric))[0]
        assert number(bare) == pytest.approx(number(polar.lift_at_zero + polar.lift_slope * math.sin(geometric)) / 2)
    assert biplane_interference(0.2, 1) == pytest.approx(0.485, abs=0.002)  # Prandtl's table


@pytest.mark.parametrize("through", [5.0, 14.0])
def test_the_rotor_is_a_blade_element_summed_round_the_turn(through):
    propeller = PLAIN.replace(stall_angle=1.5, drag_rise=0.3, profile_drag=0.05)
    turn = np.linspace(0, 2 * np.pi, 360, endpoint=False)

    def summed(edgewise):
        tangential = 60.0075 + edgewise * np.sin(turn)
        inflow, pressure = np.arctan2(through, tangential), DISC / 2 * PLAIN.solidity * (tangential**2 + through**2)
        attack = np.sin(PLAIN.blade_angle - inflow)
        lift = pressure * (5.7 * attack / np.hypot(1, attack / np.sin(1.5)) + PLAIN.design_lift)
        drag = pressure * (0.05 + 0.3 * attack**2)
        up, back = lift * np.cos(inflow) - drag * np.sin(inflow), lift * np.sin(inflow) + drag * np.cos(inflow)
        return np.array([up.mean(), 0.200025 * back.mean(), (back * np.sin(turn)).mean()])

    def modelled(edgewise):
        loads = Rotor.of(propeller, 1.225).loads(300.0, through - 3, edgewise**2, 3.0)
        return np.array([number(each) for each in (loads.thrust, loads.torque, loads.in_plane_damping * edgewise)])

    np.testing.assert_allclose(modelled(0), summed(0), atol=1e-6)
    np.testing.assert_allclose((modelled(6) - modelled(0))[[0, 2]], (summed(6) - summed(0))[[0, 2]], rtol=0.15)


def test_the_measured_terms_are_coefficients_of_the_tip_speed():
    keys = {"edgewise_thrust": 0.06, "edgewise_torque": 0.007, "in_plane_force": 0.01, "rolling_moment": 0.02}
    plain, oblique = (Rotor.of(each, 1.225).loads(300.0, 2, 64, 5) for each in (PLAIN, PLAIN.replace(**keys)))
    added = [number(new - old) for old, new in zip(vars(plain).values(), vars(oblique).values(), strict=True)]
    scale, advance = DISC / 2 * 80.01**2, 8 / 80.01
    expected = scale * np.array(
        [0.06 * advance**2, 0.007 * advance**2 * 0.2667, 0.01 * advance, 0.02 * advance * 0.2667]
    )
    np.testing.assert_allclose([added[0], added[1], 8 * added[3], 8 * added[4]], expected)


@pytest.mark.parametrize(
    ("varied", "grows"), [("edgewise_thrust", "thrust"), ("edgewise_torque", "torque"), ("pitching_moment", "pitching")]
)
def test_a_positive_draw_adds_to_its_term(varied, grows):
    nominal, drawn = (MODEL._rotor(each).loads(300.0, 0, 64, 5) for each in (NOMINAL, Variation(**{varied: 0.1})))
    assert number(getattr(drawn, grows)) > number(getattr(nominal, grows))


def test_a_slow_blade_lifts_less_and_drags_more():
    def at(speed, **losses):
        loads = Rotor.of(PLAIN.replace(reynolds_number=1e5, **losses), 1.225).loads(speed, 0, 0, speed / 50)
        return np.array([number(loads.thrust), number(loads.torque)]) / speed**2

    halfway = 1e5 * 1.79e-5 / (1.225 * 0.06 * 0.5334) / math.hypot(0.200025, 0.02)
    slow, middling, fast = (at(speed, slow_angle_loss=0, slow_drag=0.03)[1] for speed in (1, halfway, 1e5))
    assert slow > fast and middling == pytest.approx((slow + fast) / 2, rel=1e-4)
    assert at(100, slow_angle_loss=0.05, slow_drag=0)[0] < 0.95 * at(1e5, slow_angle_loss=0.05, slow_drag=0)[0]


def test_the_wake_settles_on_glauerts_inflow_and_the_ground_relieves_it():
    rotor = Rotor.of(PLAIN, 1.225)
    loads, induced = rotor.settled(ca.SX(300), 4, 49)
    glauert = brentq(lambda v: 2 * DISC * v * math.hypot(4 + v, 7) - number(loads.thrust), 0, 20)
    assert number(induced) == pytest.approx(glauert) and number(rotor.loads(300, 4, 49, glauert - 1).wake_rate) > 0
    assert number(rotor.induced_for_thrust(loads.thrust, 4, 49)) == pytest.approx(glauert, rel=1e-4)
    # Its apparent mass is that of a disc, and a lag of our own only slows it.
    assert (
        0
        < number(rotor.loads(300, 0, 0, 0).wake_rate / rotor.loads(300, 0, 0, 0).thrust)
        < 3 * math.pi / (8 * DISC * 0.2667)
    )
    # Sinking at its own induced velocity, a rotor still has air to push.
    assert all(-100 < number(rotor.loads(0, -5, 0, induced).wake_rate) < -1 for induced in (4.9, 5, 5.1))
    assert number(rotor.ground_relief(0.4, 1, 0, 22)) == pytest.approx(1 - (0.2667 / 1.6) ** 2)
    assert number(rotor.ground_relief(0.4, 1, 0, 22)) < number(rotor.ground_relief(0.4, 1, 4, 22)) < 1
    state = np.array([0, 0, 0.6, 0, 0, 0, 0.5**0.5, 0, -(0.5**0.5), 0, 0, 0, 0, *[300] * 4, *[5] * 4])
    model = HighFidelity.of(BASE)
    thrust = 4 * number(model.rotor.loads(300, 0, 0, 5, 1 - (0.2667 / 3.2) ** 2).thrust)
    assert number(model.loads(ca.SX(state), ca.DM(state[13:17]), ca.SX.zeros(3), NOMINAL).thrust) == pytest.approx(
        thrust
    )


def test_the_feet_are_springs_that_only_lose_energy():
    feet = np.c_[np.full(4, -0.45), HUBS[:, 1:]]
    state, attitude = flying(3)[0], Rotation.from_euler("yxz", [-1.55, 0.02, 0.7])
    state[2], state[6:10], state[[3, 4, 5, 10, 11, 12]] = 0.42, attitude.as_quat(scalar_first=True), 0
    heights = 0.42 + attitude.apply(feet)[:, 2]
    pushes = np.outer(-heights * 9.07 / 4 * 35**2, [0, 0, 1])
    springs = np.r_[pushes.sum(axis=0), np.cross(feet, attitude.inv().apply(pushes)).sum(axis=0)]
    np.testing.assert_allclose(number(ground.contact(MODEL.body, ca.SX(state))), springs, atol=1e-9)
    assert number(ground.foot_height(MODEL.body, ca.SX(state))) == pytest.approx(heights.min())
    for place, index in enumerate([3, 4, 5, 10, 11, 12]):
        moving = state + 0.01 * np.eye(21)[index]
        assert number(ground.contact(MODEL.body, ca.SX(moving)))[place] < springs[place]
    state[3] = 50
    sliding = number(ground.contact(MODEL.body, ca.SX(state)))
    assert sliding[0] == pytest.approx(-0.6 * sliding[2], rel=0.01)
    standing = np.array([0, 0, ground.resting_altitude(MODEL.body), 0, 0, 0, 0.5**0.5, 0, -(0.5**0.5), *[0] * 12])
    resting, _ = HighFidelity.of(BASE).derivative(ca.SX(standing), ca.DM.zeros(4), 0)
    np.testing.assert_allclose(number(resting)[:13], 0, atol=1e-6)
    standing[10] = 0.1
    assert number(HighFidelity.of(BASE).derivative(ca.SX(standing), ca.DM.zeros(4), 0)[0])[10] < -0.5


def test_the_hull_is_the_lowest_of_its_corners():
    state, attitude = flying(4, altitude=1.0)
    corners = np.c_[np.full(4, 0.2), CORNERS * [0.75 + 0.03, CROOKED.collision_radius]]
    assert number(ground.hull_height(MODEL.body, ca.SX(state))) == pytest.approx(
        1 + attitude.apply(corners)[:, 2].min()
    )
    assert number(ground.reach(MODEL.body)) > np.linalg.norm(corners, axis=1).max()


def test_the_paper_plant_is_its_eq_8_in_speed_and_angles():
    model, speed, attack, fit = Paper.of(CROOKED), 9.0, 0.5, BASE.paper_fit
    air = speed * np.array([math.cos(attack), 0, -math.sin(attack)])
    loads = model.loads(ca.SX.zeros(13), ca.DM([300] * 4), ca.SX(air + np.array([0, 1, 0])), NOMINAL)
    thrust = float(number(loads.thrust)) / SHAFTS[0, 0]
    wake = 1.2 * math.sqrt(thrust / (8 * DISC))
    blown = math.sqrt(speed**2 + wake**2 + 2 * speed * wake * math.cos(attack))
    effective = math.asin(speed * math.sin(attack) / blown)
    lift = 1.225 / 2 * 0.77 * blown**2 * float(paper_lift(fit.lift, effective))
    drag = 1.225 / 2 * 0.77 * speed**2 * (fit.drag[0] + fit.drag[1] * math.cos(2 * attack))
    along, across = (
        np.array(each)
        for each in ((np.cos(effective), 0, -np.sin(effective)), (np.sin(effective), 0, np.cos(effective)))
    )
    force = lift * across - drag * along - [0, 1.225 / 2 * 0.08 * math.hypot(speed, 1), 0]
    np.testing.assert_allclose(number(loads.aerodynamic_force), force, atol=1e-6)
    moment = np.cross([-0.04, 0, 0] - CENTRE, force) + np.cross(HUBS, thrust / 4 * SHAFTS).sum(axis=0)
    np.testing.assert_allclose(number(loads.moment), moment, atol=1e-6)
    uneven = model.loads(ca.SX.zeros(13), ca.DM([300, 0, 0, 0]), ca.SX.zeros(3), NOMINAL)
    assert number(uneven.aerodynamic_force)[1] == pytest.approx(thrust / 4 * SHAFTS[0, 1])


def test_a_rotor_given_by_its_constants_has_them_at_rest():
    propeller = type(PLAIN)(diameter=0.3, thrust_constant=2.9e-5, torque_constant=5e-7)
    loads, _ = Rotor.of(propeller, 1.225).settled(ca.SX(500), 0, 0)
    assert (number(loads.thrust), number(loads.torque)) == pytest.approx((2.9e-5 * 500**2, 5e-7 * 500**2), rel=1e-4)


@pytest.mark.parametrize("thrust", [90.0, 4.0])
def test_steady_flight_is_a_state_that_the_plant_keeps(thrust):
    model, air = HighFidelity.of(BASE), ca.SX([12, 0, -3])
    steady = model.steady(air, ca.SX(thrust))
    state = ca.vertcat(0, 0, 1e5, air, 1, [0] * 6, steady.internal_state)
    change, loads = model.derivative(state, model.command_for(state[13:17], 30), 0)
    np.testing.assert_allclose(number(change[13:]), [30] * 4 + [0] * 4, atol=0.2)
    assert number(loads.thrust) == pytest.approx(thrust, abs=0.1)
    np.testing.assert_allclose(
        number(change[3:6]),
        (number(steady.aerodynamic_force) + np.array([thrust, 0, 0])) / 9.07 - [0, 0, GRAVITY],
        atol=0.02,
    )


def test_a_windmilling_rotor_slows_its_wake_by_no_more_than_momentum_allows():
    rotor = Rotor.of(PLAIN, 1.225)
    most = number(rotor.induced_for_thrust(ca.SX(-1e3), 10, 9))
    assert most * math.hypot(10 + most, 3) == pytest.approx(-0.2 * 109, rel=1e-3)
    assert number(rotor.induced_for_thrust(ca.SX(-1), 10, 9)) == pytest.approx(
        -1 / (2 * DISC * math.hypot(9.82, 3)), rel=0.01
    )
    assert abs(number(rotor.loads(300, 300 * rotor.zero_thrust_advance, 0, 0).thrust)) < 3


def test_each_motor_has_its_own_lag_and_the_circuits_limits():
    model = HighFidelity.of(BASE.replace(motor=BASE.motor.replace(time_constant_down=0.1)))
    state, drive, constant = flying(5)[0], model.drive, 30 / (math.pi * 220)
    rates = model.loads(
        ca.SX(state), ca.DM(state[13:17] + np.array([4, -4, 0, 0])), ca.SX.zeros(3), NOMINAL
    ).internal_rates
    np.testing.assert_allclose(number(rates)[:4], [100, -40, 0, 0], atol=1e-6)
    for speed in (100.0, 450.0):
        amps = np.clip((np.array([0, 22.2]) - constant * speed) / 0.06, -100, 100)
        np.testing.assert_allclose([number(each) for each in drive.torque_range(speed)], constant * (amps - 1))
        assert number(drive.effort(speed, constant * (amps[1] - 1))) == pytest.approx(1)
        assert number(drive.power(constant * 29, speed)) == pytest.approx(30 * (constant * speed + 0.06 * 30))


def test_the_perturbed_model_is_the_papers_second_fit():
    perturbed = Paper.of(BASE).perturbed()
    assert [*number(perturbed.lift_terms), *number(perturbed.drag_terms)] == pytest.approx(
        [0.47, 0.73, 12.35, 0.08, 3.18, 1.07, -1.07]
    )


def test_the_discs_of_a_wingless_vehicle_are_its_width():
    assert HighFidelity.of(BASE.replace(wings={"count": 0}, airfoil=None)).body.half_span == pytest.approx(
        0.36 + 0.2667
    )


def test_a_new_force_term_reaches_trim_and_the_kernels_by_one_line(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Streamer(forces.ForceTerm):
        drag: float = 0.02

        def loads(self, flow):
            return -self.drag * flow.air_velocity[0] * flow.air_velocity, 0

    vehicle = qrbp_gym.load_vehicle()
    plain = qrbp_gym.Plant(vehicle)
    monkeypatch.setattr(forces, "TERMS", (*forces.TERMS, Streamer))
    towing = qrbp_gym.Plant(vehicle.replace(name="towing"))
    state, command = towing.trim(14.0)
    assert towing.rollout([state], [[command]] * 10)[-1, 0, 3] == pytest.approx(14, abs=1e-6)
    assert float(plain.dynamics(state, command, 0)[3]) == pytest.approx(0.02 * 14**2 / vehicle.mass, rel=0.02)
