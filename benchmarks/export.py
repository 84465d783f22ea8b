"""The figures of docs/export.md.

python benchmarks/export.py [flights] [compilers] [arm] [onnx]

`compilers` needs gcc and clang with their sanitisers; `arm` needs arm-none-eabi-gcc, its newlib, and qemu-system-arm.
"""

import functools
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import qrbp_gym
from qrbp_gym import registry
from qrbp_gym.envs.task.keywords import id_keywords, make_task
from qrbp_gym.export.c.building import Library
from qrbp_gym.export.c.flight_program import Subject
from qrbp_gym.export.c.sources import Sources, write_sources
from qrbp_gym.export.c.trial import Trial
from qrbp_gym.export.onnx.agreement import action_errors
from qrbp_gym.export.onnx.built_in import built_in_model
from qrbp_gym.export.onnx.metadata import save_model
from qrbp_gym.export.onnx.runtime import OnnxFile
from qrbp_gym.onboard.observation import OBSERVATION_SIZE

RIGS = Path(__file__).with_name("export_rigs")
# The other two cascades are `feedforward` with another table.
LAWS = ["feedforward", "incremental", "learned"]
SCENARIOS = [*registry.PAPER_SCENARIOS, "round-trip", "delivery"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-DQRBP_NO_MAIN"]
CORES = {"M4F": ("cortex-m4", "fpv4-sp-d16", "mps2-an386"), "M7": ("cortex-m7", "fpv5-sp-d16", "mps2-an500")}
SCRATCH = tempfile.TemporaryDirectory()


def run(*command: object, folder: Path, given: bytes = b"") -> str:
    done = subprocess.run([*map(str, command)], cwd=folder, input=given, capture_output=True, timeout=600, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed: {done.stderr.decode()[-2000:]}")
    return (done.stdout + done.stderr).decode()


@functools.cache
def exported(policy: str, scenario: str) -> tuple[Subject, Sources, Path, np.ndarray]:
    subject, folder = Subject(make_task(scenario).context, policy), Path(tempfile.mkdtemp(dir=SCRATCH.name))
    inputs = Trial(subject, 2).in_python().inputs
    sources = write_sources(subject, "qrbp", inputs)
    for name, text in sources.files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return subject, sources, folder, inputs[:, :-4]


def flights() -> None:
    print("| Policy | Scenario | Plan, kB | Its error | Calm: farthest, cm | gusty: Python, C | field: Python, C |")
    for policy in LAWS:
        for scenario in SCENARIOS:
            subject, sources, folder, _ = exported(policy, scenario)
            library, cells = Library(sources, folder, ["gcc"]), []
            assert library.self_test() == 0
            for conditions in ("calm", "gusty", "field"):
                episodes = 100 if conditions != "calm" and scenario in registry.PAPER_SCENARIOS else 16
                trial = Trial(subject, episodes, conditions=conditions)
                python, c = trial.in_python(), trial.in_c(library, OBSERVATION_SIZE)
                won, won_in_c = (each.outcomes.count("success") for each in (python, c))
                low, high = binomtest(won, episodes).proportion_ci(method="wilson")
                inside = "" if low - 1e-9 <= won_in_c / episodes <= high + 1e-9 else " OUTSIDE"
                far = f"{100 * c.distances(python).max():.2f} ({won} succeed)"
                cells.append(far if conditions == "calm" else f"{won}, {won_in_c} of {episodes}{inside}")
            stored = f"{sources.plan_bytes / 1000:.0f} | {sources.plan_error:.0e}"
            print(f"| {policy} | {scenario} | {stored} | {' | '.join(cells)} |", flush=True)


def compilers() -> None:
    """A flight's sensors, and then the same with some of them replaced by any bits at all, or scaled."""
    for policy in LAWS:
        _, _, folder, sensors = exported(policy, SCENARIOS[0])
        random, many = np.random.default_rng(0), np.tile(sensors, (20, 1)).astype(np.float32)
        wild = random.integers(2**32, size=many.shape, dtype=np.uint32).view(np.float32)
        scaled = (many * 10 ** random.uniform(-6, 4, many.shape)).astype(np.float32)
        spoilt = [np.where(random.random(many.shape) < 0.03, each, many) for each in (wild, scaled)]
        for compiler in ("gcc", "clang"):
            sanitised = ["-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
            for options in (["-O2"], sanitised, ["-O1", "-ffast-math"]):
                files = "qrbp_policy.c", "qrbp_self_test.c", RIGS / "replay.c"
                run(compiler, *STRICT, *options, "-I.", *files, "-lm", "-o", "replay", folder=folder)
                run("./replay", folder=folder, given=np.vstack([many[: len(sensors)], *spoilt]).tobytes())
            print(f"{policy}, {compiler}: clean", flush=True)


def arm() -> None:
    print("| Policy | Scenario | Core | Flash, kB | RAM, kB | Of that, stack | Instructions |")
    for policy in LAWS:
        for scenario, core in [*((SCENARIOS[0], each) for each in CORES), ("delivery", "M4F")]:
            folder, (cpu, fpu, board) = exported(policy, scenario)[2], CORES[core]
            gcc = ["arm-none-eabi-gcc", "-O2", "-mthumb", f"-mcpu={cpu}", f"-mfpu={fpu}", "-mfloat-abi=hard"]
            run(*gcc, *STRICT, "-c", "qrbp_policy.c", "qrbp_self_test.c", folder=folder)
            link = [*gcc, "--specs=nano.specs", "-nostartfiles", "qrbp_policy.o"]
            run(*link, "-Wl,--gc-sections,-e,qrbp_step", "-lm", "-o", "alone.elf", folder=folder)
            assert not re.search(r"__aeabi_(d|\w+2d)", run("arm-none-eabi-nm", "alone.elf", folder=folder)), "doubles"
            text, data, bss = map(int, run("arm-none-eabi-size", "alone.elf", folder=folder).split()[6:9])
            symbols = run("arm-none-eabi-nm", "-S", "qrbp_self_test.o", folder=folder)
            memory = int(re.search(r"(\w+) b memory", symbols)[1], 16)
            placing = "-Wl,--section-start=.vectors=0,--wrap=qrbp_step,-e,start"
            run(*link, "qrbp_self_test.o", RIGS / "board.c", placing, "-lm", "-o", "board.elf", folder=folder)
            qemu = ["qemu-system-arm", "-M", board, "-display", "none", "-nic", "none", "-semihosting"]
            printed = run(*qemu, "-icount", "shift=0", "-kernel", "board.elf", folder=folder)
            wrong, instructions, stack = map(int, printed.split()[-3:])
            assert wrong == 0, f"{policy} failed its self-test on the {core}"
            sizes = " | ".join(f"{each / 1000:.1f}" for each in (text + data, data + bss + memory + stack, stack))
            print(f"| {policy} | {scenario} | {core} | {sizes} | {instructions:,} |", flush=True)


def onnx() -> None:
    print("| Id | MB | Largest error | Success in gusty: Python, ONNX |")
    for name in (
        name for name, keywords in registry.ENVIRONMENTS.items() if keywords.get("version") == registry.VERSION
    ):
        path, split = Path(SCRATCH.name) / "learned.onnx", {"references": "test"} if "Track" in name else {}
        save_model(*built_in_model("learned", [make_task(**id_keywords(name)).context], {}), path)
        file, task = OnnxFile(path), {"scenario": name, "conditions": "gusty", **split}
        error = action_errors(file, "learned", {}, 8, num_threads=1, **task).max()
        rates = (
            f"{qrbp_gym.evaluate(episodes=100, logs=0, num_threads=1, **task, **policy).success_rate:.1%}"
            for policy in ({"policy": "learned"}, {"factory": file})
        )
        print(f"| {name} | {path.stat().st_size / 1e6:.1f} | {error:.1e} | {', '.join(rates)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (flights, compilers, arm, onnx)}
    for part in sys.argv[1:] or parts:
        parts[part]()
