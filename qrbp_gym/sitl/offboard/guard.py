"""A policy in a process of its own, so that no fault of its own can stop the program that flies it."""

import contextlib
import multiprocessing
import signal
import sys
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError

STALLED_AFTER, _TO_COMPILE = 3.0, 60.0
"""Seconds of the clock for an action; and for the first, for which a policy may compile itself."""

_LOOK_EVERY = 0.1
_MADE, _ACTION, _FAULT = b"m", b"a", b"f"


class PolicyError(Exception):
    """The policy gave no action. The message says why, and follows the words "the policy"."""


class GuardedPolicy:
    """It is made by `make`, in that process. While it is waited for, `waiting` is called, and may raise.

    `seconds` is the processor time that the process has spent, from its first action on.
    """

    def __init__(self, make: Callable[[], Any], waiting: Callable[[], None] = lambda: None) -> None:
        if "fork" not in multiprocessing.get_all_start_methods():
            raise InputError("a policy flies through PX4 only on Linux or macOS")
        context = multiprocessing.get_context("fork")
        (self._pipe, theirs), self._waiting, self._patience = context.Pipe(), waiting, _TO_COMPILE
        self._process = context.Process(target=_serve, args=(make, theirs, self._pipe), daemon=True)
        self.seconds = 0.0
        self._process.start()
        theirs.close()
        try:
            self._answer(np.inf)
        except BaseException as error:
            self.close()
            raise InputError(str(error)) if isinstance(error, PolicyError) else error from None

    def __call__(self, observation: Array) -> Array:
        with contextlib.suppress(OSError):  # its end is told below
            self._pipe.send_bytes(np.asarray(observation, dtype=np.float32).tobytes())
        numbers, self._patience = np.frombuffer(self._answer(self._patience)), STALLED_AFTER
        self.seconds, action = float(numbers[0]), numbers[1:]
        if action.size != 4:
            raise PolicyError(f"gave {action.size} numbers, not 4")
        if not np.isfinite(action).all():
            raise PolicyError(f"gave {'NaN' if np.isnan(action).any() else 'infinity'}")
        return action

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _answer(self, patience: float) -> bytes:
        began = time.monotonic()
        while not self._pipe.poll(_LOOK_EVERY):
            self._waiting()
            if time.monotonic() - began > patience:
                self._process.kill()
                raise PolicyError(f"stalled for {patience:g} s")
        try:
            answer = self._pipe.recv_bytes()
        except (EOFError, OSError):
            self._process.join(STALLED_AFTER)
            raise PolicyError(f"ended its process, with code {self._process.exitcode}") from None
        if answer.startswith(_FAULT):
            raise PolicyError(answer[1:].decode())
        return answer[1:]


def _serve(make: Callable[[], Any], pipe: Connection, parents: Connection) -> None:
    parents.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    sys.stdout, act = sys.stderr, None
    try:
        act = make()
        getattr(act, "reset", lambda: None)()
        pipe.send_bytes(_MADE)
        began = None
        while True:
            observation = np.frombuffer(pipe.recv_bytes(), dtype=np.float32).copy()
            action = act(observation[None])[0] if getattr(act, "batched", False) else act(observation)
            began = began or time.process_time()
            pipe.send_bytes(_ACTION + np.append(time.process_time() - began, np.asarray(action, dtype=float)).tobytes())
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        raised = f"raised {type(error).__name__}: {error} ({Path(last.filename).name}, line {last.lineno})"
        said = str(error) if act is None and isinstance(error, InputError) else raised
        with contextlib.suppress(OSError):
            pipe.send_bytes(_FAULT + said[:1000].encode(errors="replace"))
