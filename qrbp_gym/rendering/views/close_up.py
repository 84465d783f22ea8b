"""The biplane from near by, with the forces on it."""

import numpy as np

from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.biplane import biplane_sprite, from_the_side
from qrbp_gym.rendering.draw.canvas import Box, Canvas
from qrbp_gym.rendering.draw.mesh import biplane_mesh
from qrbp_gym.rendering.scene import Scene, VehicleInstant

# At their true speed the blades would only flicker.
_BLADE_RATE = 11.0
_KEY_HEIGHT = 44


def close_up(canvas: Canvas, box: Box, scene: Scene, moment: VehicleInstant) -> None:
    mesh, weight = biplane_mesh(scene.vehicle), scene.vehicle.mass * GRAVITY
    room = Box(box.left, box.top + 8, box.width, box.height - _KEY_HEIGHT - 8)
    radius, centre = min(room.width, room.height) / 2, room.centre
    unit, lens = 1.05 * radius * weight / scene.strongest_force, from_the_side(moment.rotation)  # pixels to a weight
    thrust = moment.thrust * moment.rotation[:, 0]
    forces = (
        ("thrust", thrust, palette.THRUST, 3),
        ("aerodynamic", moment.aerodynamic_force, palette.AERODYNAMIC, 3),
        ("planned Fᴀ*", moment.feedforward, palette.FEEDFORWARD, 7),
    )
    with canvas.panel(box):
        canvas.fill(Box(box.left, centre[1], box.width, 1), palette.GRID)
        canvas.fill(Box(centre[0], box.top, 1, room.bottom - box.top), palette.GRID)
        blades = _BLADE_RATE * moment.time * (moment.rotor_speeds > 0.01 * scene.vehicle.motor.max_speed)
        scale = 0.95 * radius / mesh.radius
        canvas.stamp(biplane_sprite(mesh, moment.rotation, lens, scale, palette.FLIGHTS[0], blades), centre)
        for _, force, colour, width in forces[::-1]:
            canvas.arrow(centre, lens @ force * (unit / weight), colour, width)
        canvas.text("CLOSE-UP", box.left + 12, box.top + 13, palette.MUTED, 10, bold=True)
        canvas.fill(Box(box.right - 10, room.bottom - unit, 1, unit), palette.MUTED)
        for y in (room.bottom - unit, room.bottom - 1):
            canvas.fill(Box(box.right - 13, y, 7, 1), palette.MUTED)
        canvas.text(f"{weight:.0f} N", box.right - 16, room.bottom - 6, palette.MUTED, 10, align=1)
        for (name, force, colour, _), share in zip(forces, (0, 0.27, 0.66), strict=True):
            x = box.left + 12 + share * (box.width - 12)
            canvas.text(name, x, box.bottom - 31, palette.blend(colour, palette.TEXT, 0.2), 11)
            canvas.text(f"{np.linalg.norm(force):.0f} N", x, box.bottom - 14, palette.TEXT, 13)
