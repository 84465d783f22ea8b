"""The vehicle's shape in body axes, from a vehicle's dimensions. The fuselage and struts are artist's licence."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.plant.airframe import Airframe
from qrbp_gym.vehicle.description import Vehicle

SKIN, LIVERY, CARBON = range(3)
_THICKNESS = 0.13
# Round a section from its trailing edge: the share of the chord behind the nose, and of the thickness above it.
_SECTION = np.array(
    [(1, 0), (0.6, 0.42), (0.3, 0.6), (0.12, 0.5), (0.03, 0.26), (0, 0), (0.04, -0.24), (0.25, -0.4), (0.6, -0.26)]
)

_Part = tuple[Array, int]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Four-cornered faces. `tiers` counts up through the wings: under, in, between, in, over."""

    corners: Array
    centres: Array
    normals: Array
    materials: Array
    tiers: Array
    hubs: Array
    discs: Array
    """For each rotor, two of its radii at right angles."""
    spins: Array
    radius: float


@functools.lru_cache(maxsize=8)
def biplane_mesh(vehicle: Vehicle) -> Mesh:
    body, wings = Airframe.of(vehicle), vehicle.wings
    centre = body.place(0, 0, 0).full().ravel()
    hubs, shafts = (np.array([part(rotor).full().ravel() for rotor in range(4)]) for part in (body.hub, body.shaft))
    rotor_radius = vehicle.propeller.diameter / 2
    parts = [*_wings(vehicle), *_fuselage(vehicle)]
    for hub, shaft in zip(hubs - centre, shafts, strict=True):
        parts += _boom(vehicle, hub, shaft)
    corners = np.concatenate([faces for faces, _ in parts]) + centre
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    centres = corners.mean(axis=1)
    skins = np.add.outer(wings.heights, np.array([-0.41, 0.61]) * _THICKNESS * wings.chord) + centre[2]
    sideways = np.cross([0, 0, 1], shafts)
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    farthest = np.hypot(hubs[:, 0], np.hypot(hubs[:, 1], hubs[:, 2]) + rotor_radius).max()
    return Mesh(
        corners,
        centres,
        normals,
        materials=np.concatenate([np.full(len(faces), material) for faces, material in parts]),
        tiers=np.digitize(centres[:, 2], np.sort(skins.ravel())),
        hubs=hubs,
        discs=rotor_radius * np.stack([sideways, np.cross(shafts, sideways)], axis=1),
        spins=body.spin.full().ravel(),
        radius=max(np.linalg.norm(corners, axis=2).max(), farthest),
    )


def _wings(vehicle: Vehicle) -> Iterator[_Part]:
    wings, chord = vehicle.wings, vehicle.wings.chord
    shares = np.linspace(1, -1, 11)
    for level in sorted(wings.heights):
        x, z = wings.x + chord * (0.25 - _SECTION[:, 0]), level + _THICKNESS * chord * _SECTION[:, 1]
        ribs = [np.column_stack([x, np.full_like(x, share * wings.span / 2), z]) for share in shares]
        left, right = (np.broadcast_to(rib.mean(axis=0), rib.shape) for rib in (ribs[0], ribs[-1]))
        yield _skin([left, *ribs[:2]]), LIVERY
        yield _skin(ribs[1:-1]), SKIN
        yield _skin([*ribs[-2:], right]), LIVERY


def _fuselage(vehicle: Vehicle) -> Iterator[_Part]:
    frame, wings = vehicle.frame, vehicle.wings
    girth = 0.27 * min(frame.arm_y, frame.arm_z, wings.gap / 2 or np.inf)
    nose, tail = np.array([0.6 * frame.tail_length, 0, 0]), np.array([-0.75 * frame.tail_length, 0, 0])
    shape = [(0, 0), (0.03, 0.4), (0.11, 0.75), (0.24, 0.96), (0.4, 1), (0.6, 0.88), (0.8, 0.55), (1, 0)]
    yield _tube(nose, tail, [(along, girth * share) for along, share in shape], 10), LIVERY


def _boom(vehicle: Vehicle, hub: Array, shaft: Array) -> Iterator[_Part]:
    """A spinner, a motor and a leg with its foot, and the struts that hold them."""
    frame, wings = vehicle.frame, vehicle.wings
    size = vehicle.propeller.diameter / 16
    forward, chord = np.array([1.0, 0, 0]), wings.chord

    def at(x: float) -> Array:
        return np.array([x, *hub[1:]])

    leading, trailing, foot = at(wings.x + 0.2 * chord), at(wings.x - 0.7 * chord), at(-frame.tail_length)
    motor_end = at(min(leading[0], hub[0] - 2 * size))
    yield _tube(hub + 1.7 * size * shaft, hub, [(0, 0), (0.45, 0.6 * size), (1, 0.85 * size)]), LIVERY
    yield _tube(hub, motor_end, [(0, 0), (0, size), (0.45, size), (1, 0.45 * size)]), CARBON
    on_wing = any(abs(hub[2] - level) < size for level in wings.heights) and frame.arm_y < wings.span / 2
    yield _rod(trailing if on_wing else motor_end, foot + size * forward, 0.33 * size), CARBON
    yield _tube(foot + 1.6 * size * forward, foot, [(0, 0.3 * size), (0.7, 0.7 * size), (1, 0.6 * size), (1, 0)]), SKIN
    root = at(wings.x - 0.1 * chord)
    upright = np.array([*root[:2], np.sign(hub[2]) * max(frame.arm_z, wings.gap / 2)])
    if wings.number:
        yield _rod(root * (1, 1, 0), upright, 0.33 * size), CARBON
    yield _rod(root * (0, 0.15, 0.15), root, 0.33 * size), CARBON


def _rod(start: Array, end: Array, radius: float) -> Array:
    # In short lengths, because faces are painted in the order of their centres.
    return _tube(start, end, [(along, radius) for along in np.linspace(0, 1, 4)], 5)


def _tube(start: Array, end: Array, profile: Sequence[tuple[float, float]], sides: int = 7) -> Array:
    """`profile` is pairs of the share of the way along, and the radius there."""
    axis = end - start
    first, second = np.linalg.svd(axis[None])[2][1:]
    if np.cross(first, second) @ axis > 0:
        second = -second
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)[:, None]
    circle = np.cos(angles) * first + np.sin(angles) * second
    return _skin([start + along * axis + radius * circle for along, radius in profile])


def _skin(rings: Sequence[Array]) -> Array:
    """Faces between rings that run anticlockwise as seen from the first one."""
    strips = [
        np.stack([near, far, np.roll(far, -1, axis=0), np.roll(near, -1, axis=0)], axis=1)
        for near, far in itertools.pairwise(rings)
    ]
    return np.concatenate(strips)
