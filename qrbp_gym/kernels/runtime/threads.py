"""Running one kernel on several cores.

The helpers are plain Python threads, started afresh in a forked child; an OpenMP pool would kill that child.
Waking a thread takes a good part of a step, so between steps they stay awake briefly, outside the GIL.
"""

import atexit
import ctypes
import os
import sys
import threading
import time

from qrbp_gym.kernels.llvm import jit
from qrbp_gym.kernels.llvm.emitter import VEHICLES_A_SHARE

# A board's words are: the shares unclaimed, the shares unfinished, the kernel, its frame, and the call that
# yields the core. A job cannot be replaced while a share is unfinished, so a claim makes the rest safe to read.
_SHARING = f"""
define void @serve(ptr %board, i64 %patience) nounwind {{
entry:
  %unfinished = getelementptr i64, ptr %board, i64 1
  %kernel_word = getelementptr i64, ptr %board, i64 2
  %frame_word = getelementptr i64, ptr %board, i64 3
  %yield_word = getelementptr i64, ptr %board, i64 4
  br label %look
look:
  %waited = phi i64 [0, %entry], [0, %work], [0, %claim], [%longer, %wait]
  %seen = load atomic i64, ptr %board monotonic, align 8
  %some = icmp sgt i64 %seen, 0
  br i1 %some, label %claim, label %idle
claim:
  %share = atomicrmw sub ptr %board, i64 1 acq_rel
  %mine = icmp sgt i64 %share, 0
  br i1 %mine, label %work, label %look
work:
  %kernel = load ptr, ptr %kernel_word
  %frame = load ptr, ptr %frame_word
  %end = mul i64 %share, {VEHICLES_A_SHARE}
  %first = sub i64 %end, {VEHICLES_A_SHARE}
  call void %kernel(ptr %frame, i64 %first)
  atomicrmw sub ptr %unfinished, i64 1 acq_rel
  br label %look
idle:
  %left = load atomic i64, ptr %unfinished acquire, align 8
  %finished = icmp eq i64 %left, 0
  %bored = icmp sge i64 %waited, %patience
  %leaves = and i1 %finished, %bored
  br i1 %leaves, label %done, label %wait
wait:
  %yield = load ptr, ptr %yield_word
  call i32 %yield()
  %longer = add i64 %waited, 1
  br label %look
done:
  ret void
}}

define void @lead(ptr %board, ptr %kernel, ptr %frame, i64 %shares) nounwind {{
  %unfinished = getelementptr i64, ptr %board, i64 1
  %kernel_word = getelementptr i64, ptr %board, i64 2
  %frame_word = getelementptr i64, ptr %board, i64 3
  store ptr %kernel, ptr %kernel_word
  store ptr %frame, ptr %frame_word
  store atomic i64 %shares, ptr %unfinished monotonic, align 8
  store atomic i64 %shares, ptr %board release, align 8
  call void @serve(ptr %board, i64 0)
  ret void
}}
"""
# How many times a helper yields its core before it sleeps: a few tenths of a millisecond.
_PATIENCE = 1500


class _Helper:
    def __init__(self, crew: "_Crew") -> None:
        self.asleep, self._bell = True, threading.Semaphore(0)
        threading.Thread(target=self._run, args=(crew,), name="qrbp-kernel", daemon=True).start()

    def wake(self) -> None:
        if self.asleep:
            self.asleep = False
            self._bell.release()

    def _run(self, crew: "_Crew") -> None:
        while self._bell.acquire():
            crew.serve(crew.board, _PATIENCE)
            self.asleep = True


class _Crew:
    def __init__(self) -> None:
        self._library = jit.load_library(_SHARING)
        pointer, count = ctypes.c_void_p, ctypes.c_int64
        self.serve = ctypes.CFUNCTYPE(None, pointer, count)(self._library.address("serve"))
        self._lead = ctypes.CFUNCTYPE(None, pointer, pointer, pointer, count)(self._library.address("lead"))
        self.board, self._busy = _new_board(), threading.Lock()
        self.helpers: list[_Helper] = []

    def run(self, kernel: int, frame: int, shares: int, threads: int) -> None:
        # A second Python thread that steps at the same moment works alone.
        if threads == 1 or self._busy.locked():
            self._lead(_new_board(), kernel, frame, shares)
            return
        with self._busy:
            self.helpers += [_Helper(self) for _ in range(threads - 1 - len(self.helpers))]
            for helper in self.helpers[: threads - 1]:
                helper.wake()
            self._lead(self.board, kernel, frame, shares)


if sys.platform == "win32":
    _YIELD = ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value
else:
    _YIELD = ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value
_crews: dict[int, _Crew] = {}


def _new_board() -> "ctypes.Array[ctypes.c_void_p]":
    return (ctypes.c_void_p * 5)(0, 0, 0, 0, _YIELD)


def run_together(kernel: int, frame: int, vehicles: int, threads: int) -> None:
    """Call the kernel at this address for every share of the vehicles, here and on `threads - 1` helpers."""
    crew = _crews.get(os.getpid()) or _crews.setdefault(os.getpid(), _Crew())
    crew.run(kernel, frame, -(-vehicles // VEHICLES_A_SHARE), threads)


@atexit.register
def _let_helpers_sleep() -> None:
    """Their machine code is about to be unloaded."""
    deadline, crew = time.monotonic() + 1, _crews.get(os.getpid())
    while crew and not all(helper.asleep for helper in crew.helpers) and time.monotonic() < deadline:
        time.sleep(0.001)
