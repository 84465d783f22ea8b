import copy
import dataclasses
import gc
import math
import pickle
import subprocess
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.errors import InputError
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.biplane import FROM_ABOVE, biplane_sprite, from_the_side
from qrbp_gym.rendering.draw.canvas import FINE
from qrbp_gym.rendering.draw.mesh import biplane_mesh
from qrbp_gym.rendering.draw.sdl import pygame
from qrbp_gym.rendering.output.replay import Replay

TRANSITION, HOVER = "QRBP/HoverToForward-v2", "QRBP/Hover-v2"
CRC = qrbp_gym.load_vehicle("crc-20")


def fly(env, steps, seed=0, **options):
    policy = qrbp_gym.make_policy("feedforward", env)
    observation, info = env.reset(seed=seed, options=options)
    for _ in range(steps):
        observation, *_, info = env.step(policy(observation))
    return info


def coloured(frame, box, colour, tolerance=12):
    """The x and y of each pixel of about this colour in a part of the picture."""
    left, top, width, height = map(int, box)
    part = frame[top : top + height, left : left + width].astype(int)
    return np.argwhere(np.abs(part - colour).max(axis=2) <= tolerance)[:, ::-1] + (left + 0.5, top + 0.5)


def picture_of(env):
    return env.unwrapped._simulator.viewer._picture


@pytest.fixture(scope="module")
def log():
    return qrbp_gym.evaluate("feedforward").logs[0]


def test_pygame_loads_on_the_first_frame_silently_and_needs_no_display():
    script = (
        "import os, sys, gymnasium as gym, qrbp_gym\n"
        "for name in 'DISPLAY', 'SDL_VIDEODRIVER': os.environ.pop(name, None)\n"
        f"env = gym.make({HOVER!r}, render_mode='rgb_array')\n"
        "env.reset(); env.step(env.action_space.sample())\n"
        "assert 'pygame' not in sys.modules\n"
        "print(env.render().shape, sys.modules['pygame'].display.get_init())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("(544, 960, 3) False\n", "")


@pytest.mark.filterwarnings("ignore:.*Box observation space")
def test_gymnasium_accepts_every_render_mode():
    check_env(gym.make(HOVER, render_mode="rgb_array").unwrapped)
    env = gym.make(HOVER, render_mode="rgb_array_list", dt=0.05)
    fly(env, 4)
    frames = env.render()
    assert (len(frames) - 1) / env.metadata["render_fps"] == pytest.approx(4 * 0.05)
    assert all(frame.dtype == np.uint8 and frame.flags.writeable for frame in frames)
    assert not np.array_equal(frames[0], frames[1])


def test_render_out_of_turn():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(HOVER, render_mode="rgb_array").render()
    with pytest.warns(UserWarning, match="render_mode"):
        assert gym.make(HOVER).render() is None


def test_the_picture_is_true_to_the_flight_at_any_heading():
    frames = []
    for heading in (0.0, 2.2):
        env = gym.make(TRANSITION, render_mode="rgb_array", heading=heading)
        fly(env, 200)
        frames.append(env.render())
    assert np.mean(np.abs(frames[0].astype(int) - frames[1]).max(axis=2) > 40) < 0.002

    frame, camera, now = frames[1], picture_of(env).side, env.unwrapped._simulator.telemetry()
    rims = coloured(frame, camera.box, palette.OBSTACLE)
    for obstacle in env.unwrapped.mission.obstacles:
        distances = np.hypot(*(rims - camera.pixels(np.array([obstacle.x, obstacle.altitude]))).T) / camera.scale
        assert np.median(distances[distances < 1.5 * obstacle.radius]) == pytest.approx(obstacle.radius, abs=0.1)

    # The thrust's arrow leaves the close-up's middle along the nose, as SciPy reads the quaternion.
    nose = (Rotation.from_euler("z", -2.2) * Rotation.from_quat(now.attitude[0], scalar_first=True)).apply([1, 0, 0])
    box = picture_of(env).close_up
    arrow = coloured(frame, box._replace(height=box.height - 44), palette.THRUST)
    along = arrow.mean(axis=0) - (box.centre - (0, 18))
    assert math.atan2(-along[1], along[0]) == pytest.approx(math.atan2(nose[2], nose[0]), abs=0.05)


def test_sideways_motion_and_wind_show():
    env = gym.make(TRANSITION, render_mode="rgb_array")
    heights = []
    for offset in (0.0, 1.0):
        fly(env, 0, position_offset=(0, offset, 0))
        frame, top = env.render(), picture_of(env).top
        heights.append(coloured(frame, top.box, palette.FLIGHTS[0], 40)[:, 1].mean())
    assert (heights[0] - heights[1]) / top.scale == pytest.approx(1, abs=0.07)
    assert len(coloured(frame, top.box, palette.WIND, 3)) < 10

    leftward = qrbp_gym.Conditions(wind_speed=5, wind_heading=1.5708)
    env = gym.make(HOVER, render_mode="rgb_array", conditions=leftward)
    env.reset(seed=0)
    arrow = coloured(env.render(), (top.box.right - 50, top.box.top, 50, 50), palette.WIND, 60)
    width, height = np.ptp(arrow, axis=0)
    assert height > 3 * width and arrow[:, 1].mean() < arrow[:, 1].min() + height / 2  # its head is at the top


@settings(max_examples=8)
@given(size=st.floats(0.2, 1), span=st.floats(1.5, 3), gap=st.floats(0.5, 1.2), seed=st.integers(0, 99))
def test_the_model_has_the_vehicles_dimensions_and_fits_its_sprite(size, span, gap, seed):
    lengths = {name: size * getattr(CRC.frame, name) for name in ("arm_y", "arm_z", "rotor_x", "tail_length")}
    vehicle = CRC.replace(
        propeller=dict(CRC.propeller) | {"diameter": size * CRC.propeller.diameter},
        frame=dict(CRC.frame) | lengths,
        wings=dict(CRC.wings) | {"span": size * span, "gap": size * gap, "area": size**2 * 0.7},
    )
    mesh, scale = biplane_mesh(vehicle), 80 / size
    sprite = biplane_sprite(mesh, np.eye(3), FROM_ABOVE, scale, palette.FLIGHTS[0])
    drawn = sprite.get_bounding_rect()
    assert drawn.height / (FINE * scale) == pytest.approx(vehicle.wings.span, rel=0.02)
    assert (sprite.get_width() / 2 - drawn.left) / (FINE * scale) == pytest.approx(lengths["tail_length"], rel=0.05)

    rotation = Rotation.random(random_state=seed).as_matrix()
    sprite = biplane_sprite(mesh, rotation, from_the_side(rotation), scale, palette.FLIGHTS[0], np.ones(4))
    assert sprite.get_rect().inflate(-2, -2).contains(sprite.get_bounding_rect())


def test_the_wings_face_outward():
    # By the divergence theorem, closed surfaces with outward normals enclose a positive volume.
    mesh = biplane_mesh(CRC)
    areas = np.cross(mesh.corners[:, 2] - mesh.corners[:, 0], mesh.corners[:, 3] - mesh.corners[:, 1]) / 2
    volume = np.einsum("ij,ij", mesh.centres, areas) / 3
    slab = 0.13 * CRC.wings.area**2 / (2 * CRC.wings.span)
    assert 0.6 * slab < volume < 2 * slab


def test_the_camera_follows_a_large_flight_through_a_hundred_obstacles(log):
    angle = np.linspace(0, np.pi, len(log.time))
    path = np.column_stack([200 * np.sin(angle), 50 - 50 * np.cos(angle), 0.45 + 30 * np.sin(angle)])
    obstacles = [{"x": 2.0 * index, "altitude": 45.0, "radius": 0.5} for index in range(99)]
    obstacles.append({"x": 1210.0, "altitude": 0.0, "radius": 1000.0})
    mission = qrbp_gym.load_mission("hover-to-forward").replace(obstacles=obstacles, floor=0.0, ceiling=33.0)
    replay = Replay([dataclasses.replace(log, position=path, reference_position=path)], mission, CRC, "")
    side, top = replay._picture.side, replay._picture.top
    assert side.scale * CRC.wings.span > 25
    assert all(top.box.touches(point, 0) for point in top.place(path))
    for row in (0, len(path) // 3, len(path) - 1):
        centre = side.following(path[row], CRC.collision_radius).place(path[row])
        frame = replay.frame(log.time[row])
        assert side.box.touches(centre, -20)
        assert (
            len(coloured(frame, (*(centre - 20), 40, 40), palette.blend(palette.SKIN, palette.FLIGHTS[0], 0.45), 50))
            > 20
        )
        assert (len(coloured(frame, side.box, palette.GROUND, 2)) > 1000) == (path[row, 2] < 1)


@pytest.mark.parametrize("plant", ["high-fidelity", "paper"])
def test_a_wild_state_is_still_drawn(plant):
    env = gym.make(TRANSITION, render_mode="rgb_array", plant=plant).unwrapped
    env.reset(seed=0)
    for size in (1e3, -1e30):
        env.state = np.full_like(env.state, size)
        env.step(np.ones(4))
        assert env.render().shape == (544, 960, 3)


@pytest.mark.parametrize("mode", ["rgb_array", "human"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_after_rendering_flies_and_draws_alike(mode, duplicate):
    env = gym.make(TRANSITION, render_mode=mode, conditions="gusty")
    fly(env, 150 if mode == "rgb_array" else 3)
    env.render()
    twin = duplicate(env)
    for _ in range(3):
        assert np.array_equal(env.step(np.zeros(4))[0], twin.step(np.zeros(4))[0])
    assert np.array_equal(env.render(), twin.render())
    env.close()
    twin.close()


def test_a_new_episode_starts_with_a_clean_picture_and_closing_another_changes_nothing():
    used, fresh = (gym.make(TRANSITION, render_mode="rgb_array") for _ in range(2))
    fly(used, 200, position_offset=(0, 0.5, 0.5))
    used.render()
    for env in (used, fresh):
        fly(env, 100)
    assert np.array_equal(used.unwrapped.state, fresh.unwrapped.state)
    expected = fresh.render()
    fresh.close()
    fresh.close()
    pygame.quit()
    assert np.array_equal(used.render(), expected)


def test_repeated_recording_holds_memory_flat():
    env = gym.make(HOVER, render_mode="rgb_array")
    held = []
    tracemalloc.start()
    for _ in range(4):
        env.reset(seed=0)
        for _ in range(50):
            env.step(np.zeros(4))
        env.render()
        env.close()
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[1] < 10_000


def test_each_member_is_drawn_as_one_environment_would_be_across_an_autoreset():
    keywords = {"render_mode": "rgb_array", "conditions": "gusty"}
    batch = gym.make_vec(TRANSITION, 3, max_episode_steps=80, **keywords)
    single = gym.make(TRANSITION, **keywords)
    batch.reset(seed=5)
    single.reset(seed=7)
    single.reset()
    for _ in range(81):
        batch.step(np.full((3, 4), 0.3))
    for _ in range(40):
        batch.step(np.full((3, 4), 0.4))
        single.step(np.full(4, 0.4))
    frames, above_legend = batch.render(), slice(0, 510)
    assert isinstance(frames, tuple) and len(frames) == 3
    assert np.array_equal(frames[2][above_legend], single.render()[above_legend])
    assert not np.array_equal(frames[0][above_legend], frames[2][above_legend])


def test_an_absurd_number_of_frames_is_refused():
    with pytest.raises(InputError, match=r"num_envs.*at most 256"):
        gym.make_vec(HOVER, 4096, render_mode="rgb_array")


def test_the_chase_view_shows_a_pole_on_its_own_side():
    def changed_columns(y):
        frames = []
        for side in (y, 3000):
            pole = {"shape": "pole", "x": 15, "y": side, "altitude": 60, "radius": 0.5}
            env = gym.make(
                HOVER, scenario=qrbp_gym.load_mission("hover").replace(obstacles=[pole]), render_mode="rgb_array"
            )
            env.reset(seed=0)
            frames.append(env.render())
        left, top, width, height = map(int, picture_of(env)._chase)
        return np.argwhere((frames[0] != frames[1])[top : top + height, left : left + width].any(axis=2))[:, 1] / width

    assert np.median(changed_columns(8)) < 0.45 < 0.55 < np.median(changed_columns(-8))
