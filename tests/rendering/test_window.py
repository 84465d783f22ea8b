import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.sdl import pygame
from qrbp_gym.rendering.output import window

HOVER = "QRBP/Hover-v2"
PATIENCE = 60
HEADLESS = {
    name: value for name, value in os.environ.items() if name not in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
}


def environment(**changes):
    return HEADLESS | {"QRBP_CACHE_DIR": os.environ["QRBP_CACHE_DIR"]} | changes


def handle(env):
    return env.unwrapped._simulator.viewer._window._handle


def shown(env):
    return pygame.surfarray.array3d(handle(env).get_surface())


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when the window sleeps, or the test says so."""
    fake = SimpleNamespace(now=0.0)
    fake.monotonic = lambda: fake.now
    fake.sleep = lambda seconds: setattr(fake, "now", fake.now + max(seconds, 1e-9))
    monkeypatch.setattr(window, "time", fake)
    return fake


@pytest.mark.parametrize(("cost", "fewest", "most"), [(0.001, 90, 120), (0.06, 18, 34)])
def test_real_time_is_kept_by_dropping_frames(clock, cost, fewest, most):
    drawn = []

    def draw(note):
        clock.sleep(cost)
        drawn.append(note)
        return np.zeros((544, 960, 3), np.uint8)

    with contextlib.closing(window.Window("test")) as opened:
        for _ in range(201):
            opened.show(draw, 0.01)
    assert clock.now == pytest.approx(2, abs=0.07)
    assert fewest <= len(drawn) <= most


def test_windows_are_independent(clock):
    first, second, third = (gym.make(HOVER, render_mode="human") for _ in range(3))
    for env in (first, second, third):
        env.reset(seed=0)
    first.close()
    first.close()
    pygame.event.post(pygame.event.Event(pygame.WINDOWCLOSE, window=handle(second)))
    before = shown(third)
    for _ in range(20):
        for env in (third, second):
            env.step(np.zeros(4))
    assert handle(second) is None
    assert not np.array_equal(shown(third), before)

    # As Gymnasium's own environments do when they close.
    pygame.display.quit()
    pygame.quit()
    for _ in range(20):
        third.step(np.zeros(4))
    assert shown(third).any()
    third.close()


def test_a_batch_shows_its_members_together():
    batch = gym.make_vec("QRBP/HoverToForward-v2", 100, render_mode="human", conditions="gusty")
    batch.reset(seed=0)
    assert batch.render() is None
    frame = shown(batch).astype(int)
    assert all((np.abs(frame - colour).max(axis=2) < 4).sum() > 30 for colour in palette.FLIGHTS)
    batch.close()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_no_display_is_a_clear_error():
    command = [sys.executable, "-m", "qrbp_gym", "fly"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, check=False, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (2, "")
    assert "no display" in done.stderr and "--gif" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_with_no_display_an_environment_warns_once_and_flies_on():
    script = "import qrbp_gym; print(qrbp_gym.evaluate('feedforward', render_mode='human').outcomes)"
    done = subprocess.run([sys.executable, "-c", script], env=environment(), capture_output=True, text=True)
    assert done.stdout == "('success',)\n" and done.stderr.count("no display") == 1


class Desktop:
    """A private X server, and a program on it whose printed lines can be waited for."""

    def __init__(self, stack):
        self._stack, self.lines = stack, queue.Queue()
        server = self._start(
            ["Xvfb", "-displayfd", "1", "-screen", "0", "2000x600x24", "-nolisten", "tcp", "-noreset"], HEADLESS
        )
        self._environment = environment(DISPLAY=f":{int(server.stdout.readline())}")

    def _start(self, command, variables):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = self._stack.enter_context(subprocess.Popen(command, env=variables, text=True, **pipes))
        self._stack.callback(process.terminate)
        return process

    def run(self, *arguments):
        process = self._start([sys.executable, "-u", *arguments], self._environment)
        self.reader = threading.Thread(target=lambda: [self.lines.put(line) for line in process.stdout], daemon=True)
        self.reader.start()
        return process

    def xdotool(self, *arguments):
        done = subprocess.run(["xdotool", *arguments], env=self._environment, capture_output=True, timeout=PATIENCE)
        return done.stdout.decode().split()

    def windows(self, title):
        # xdotool's search by name does not read the encoding in which SDL writes titles.
        found = self.xdotool("search", "--onlyvisible", "--class", ".")
        return [each for each in found if self.xdotool("getwindowname", each) == ["qrbp-gym:", title]]

    def press(self, title, key):
        self.xdotool("windowfocus", "--sync", until(lambda: self.windows(title))[0], "sleep", "0.3", "key", key)

    def is_quiet(self):
        while not self.lines.empty():
            self.lines.get()
        time.sleep(0.6)
        return self.lines.empty()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


@pytest.fixture
def desktop():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    with contextlib.ExitStack() as stack:
        yield Desktop(stack)


STEP_LOOP = """
import time, gymnasium as gym, qrbp_gym
envs = [gym.make(name, render_mode="human") for name in ("QRBP/Hover-v2", "QRBP/Cruise-v2")]
while True:
    for env in envs:
        env.reset()
    for _ in range(5):
        for env in envs:
            env.step(env.action_space.sample())
    print("stepped")
    time.sleep(0.05)
"""


def test_real_keys_pause_and_close_without_breaking_the_step_loop(desktop):
    program = desktop.run("-c", STEP_LOOP)
    assert desktop.lines.get(timeout=PATIENCE) == "stepped\n"
    desktop.press("hover", "space")
    until(desktop.is_quiet)
    assert desktop.is_quiet()
    desktop.press("hover", "space")
    assert desktop.lines.get(timeout=PATIENCE)

    desktop.press("hover", "Escape")
    until(lambda: not desktop.windows("hover"))
    desktop.press("cruise", "space")
    until(desktop.is_quiet)
    desktop.press("cruise", "q")
    until(lambda: not desktop.windows("cruise"))
    until(lambda: not desktop.is_quiet())

    program.terminate()
    assert program.wait(PATIENCE) == -signal.SIGTERM
    assert "Traceback" not in program.stderr.read()


@pytest.mark.parametrize(("key", "code"), [("Escape", 0), (None, 130)])
def test_fly_ends_cleanly_on_escape_or_ctrl_c(desktop, key, code):
    program = desktop.run("-m", "qrbp_gym", "fly", "hover", "--loop")
    desktop.press("hover", key or "space")
    if key is None:
        program.send_signal(signal.SIGINT)
    assert program.wait(PATIENCE) == code
    assert "Traceback" not in program.stderr.read()
