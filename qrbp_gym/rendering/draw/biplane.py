"""Painting the biplane, shaded, at an attitude."""

import math

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.canvas import FINE
from qrbp_gym.rendering.draw.mesh import Mesh
from qrbp_gym.rendering.draw.palette import Colour
from qrbp_gym.rendering.draw.sdl import pygame

FROM_ABOVE = np.array([[1.0, 0, 0], [0, -1, 0]])
_SLANT = np.array([0.44, 0, 0.43])
_SUN = np.array([0.0, -0.55, 0.83])
_SHADE = np.array([0.46, 0.51, 0.63])
_SMALL = 100
_RIM = np.linspace(0, 2 * np.pi, 48, endpoint=False)
# A blade's outline: the share of the radius, and the angle off its axis.
_BLADE = np.array([(0.1, 0.35), (0.35, 0.22), (0.7, 0.09), (1, 0.02), (1, -0.02), (0.6, -0.08), (0.1, -0.35)])


def from_the_side(rotation: Array) -> Array:
    """A lens: its rows are the mission-frame directions that go right and down in the picture.

    This one is oblique, so lengths and angles in the vertical plane are true. Depth slants along a line fixed
    in the body, because any line fixed in the world shows the wings edge on at some pitch.
    """
    forward, _, up = rotation @ _SLANT
    return np.array([[1, forward, 0], [0, -up, -1]])


def biplane_sprite(
    mesh: Mesh, rotation: Array, lens: Array, scale: float, livery: Colour, blade_angles: Array | None = None
) -> pygame.Surface:
    """A square for `Canvas.stamp`, centred on the centre of mass. `scale` is in pixels a metre."""
    half = math.ceil(mesh.radius * scale * FINE * np.linalg.norm(lens, axis=1).max()) + 2
    zoom = 2 if half < _SMALL else 1
    surface = pygame.Surface((2 * half * zoom,) * 2, pygame.SRCALPHA)
    projection = (lens @ rotation).T * (scale * FINE * zoom)
    view = np.cross(lens[1], lens[0]) @ rotation
    view /= np.linalg.norm(view)

    # Far to near. The rotors' plane and the wings part the faces into groups that cannot overlap wrongly.
    faces = np.flatnonzero(mesh.normals @ view > 0)
    centres = mesh.centres[faces]
    near = (centres[:, 0] > mesh.hubs[0, 0]) == (view[0] > 0)
    faces = faces[np.lexsort((centres @ view, mesh.tiers[faces] * np.sign(view[2]), near))]
    # A small one is told from the others by its wings.
    skin = palette.blend(palette.SKIN, livery, 0.45) if zoom > 1 else palette.SKIN
    colours = np.array([skin, livery, palette.CARBON])[mesh.materials[faces]]
    colours = colours * _lighting(mesh.normals[faces], _SUN @ rotation, view)
    polygons = list(
        zip(colours.astype(int).tolist(), (mesh.corners[faces] @ projection + half * zoom).tolist(), strict=True)
    )
    behind = len(faces) - int(near.sum())
    for colour, corners in polygons[:behind]:
        pygame.draw.polygon(surface, colour, corners)
    for rotor, hub in enumerate(mesh.hubs @ projection + half * zoom):
        angle = None if blade_angles is None else mesh.spins[rotor] * blade_angles[rotor] + rotor
        _paint_rotor(surface, hub, mesh.discs[rotor] @ projection, angle)
    for colour, corners in polygons[behind:]:
        pygame.draw.polygon(surface, colour, corners)
    return pygame.transform.smoothscale(surface, (2 * half,) * 2) if zoom > 1 else surface


def _lighting(normals: Array, sun: Array, view: Array) -> Array:
    # The light wraps round, and some comes from the viewer, so that no side is ever black.
    lit = np.clip(0.42 + 0.45 * normals @ sun + 0.4 * normals @ view, 0, 1)[:, None]
    return np.asarray(_SHADE + (1 - _SHADE) * lit)


def _paint_rotor(surface: pygame.Surface, hub: Array, plane: Array, angle: float | None) -> None:
    half = np.ceil(np.hypot(*plane)) + 2
    glass = pygame.Surface((2 * half).tolist(), pygame.SRCALPHA)
    corner = np.floor(hub - half)

    def outline(radii: Array | float, angles: Array) -> list[list[float]]:
        points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]) @ plane + hub - corner
        return list(points.tolist())

    rim = outline(1, _RIM)
    pygame.draw.polygon(glass, (170, 205, 255, 40), rim)
    pygame.draw.polygon(glass, (190, 218, 255, 130), rim, 2)
    if angle is not None:
        for side in (angle, angle + np.pi):
            pygame.draw.polygon(glass, (214, 226, 246, 190), outline(_BLADE[:, 0], side + _BLADE[:, 1]))
    surface.blit(glass, corner.tolist())
