"""The picture's colours."""

Colour = tuple[int, int, int]

PAGE: Colour = (11, 16, 28)
PANEL: Colour = (21, 30, 50)
GRID: Colour = (33, 45, 71)
TEXT: Colour = (232, 238, 248)
MUTED: Colour = (140, 156, 186)
PLAN: Colour = (176, 190, 216)
GROUND: Colour = (31, 56, 52)
GRASS: Colour = (84, 148, 116)
OBSTACLE: Colour = (226, 96, 100)
MARGIN: Colour = (46, 37, 58)
MARGIN_EDGE: Colour = (112, 62, 82)
THRUST: Colour = (255, 158, 66)
AERODYNAMIC: Colour = (74, 222, 128)
FEEDFORWARD: Colour = (104, 116, 220)
WIND: Colour = (165, 225, 240)
GOOD: Colour = (74, 222, 128)
BAD: Colour = (255, 118, 118)
SKIN: Colour = (242, 245, 250)
CARBON: Colour = (112, 124, 148)

FLIGHTS: tuple[Colour, ...] = (
    (56, 189, 248),
    (250, 204, 70),
    (240, 120, 220),
    (163, 230, 83),
    (167, 139, 250),
    (255, 140, 96),
    (45, 212, 191),
    (253, 186, 196),
    (90, 130, 255),
    (200, 164, 120),
    (190, 240, 210),
    (244, 74, 124),
)


def blend(first: Colour, second: Colour, share: float) -> Colour:
    """`share` of the way from the first colour to the second."""
    red, green, blue = (round(a + (b - a) * share) for a, b in zip(first, second, strict=True))
    return red, green, blue
