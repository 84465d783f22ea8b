import copy
import os
import pickle
import platform
import re

import casadi as ca
import numpy as np
import pytest
from scipy import stats

from qrbp_gym.errors import InputError
from qrbp_gym.files.cache import cached_bytes
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import Pop, Push, Taped
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine


def compiled(function, inputs, **options):
    program = Program()
    with program.entry("run"):
        program.write("out", function(program, program.read("in", inputs.shape[1], "float64")), "float64")
    machine = Machine(Kernel.of(program, batch=len(inputs) > 1), len(inputs), **options)
    machine.feed("in", inputs)
    machine.entry("run")()
    return machine


def run(function, inputs, **options):
    return compiled(function, inputs, **options).ports["out"]


def many_operations(_, x):
    a, b = x[0], x[1]
    smooth = [ca.sin(a), ca.cos(a), ca.exp(a), ca.log(ca.fabs(a)), ca.tanh(a), ca.atan2(a, b), a / b - a * b]
    return ca.vertcat(*smooth, ca.fmin(a, b), ca.fmax(a, b), ca.if_else(a < b, a, 2), ca.floor(a), ca.sign(b))


def test_operations_match_numpy():
    a, b = points = np.random.default_rng(0).normal(size=(2, 5001)) * np.logspace(-6, 1.5, 5001)
    smooth = [np.sin(a), np.cos(a), np.exp(a), np.log(abs(a)), np.tanh(a), np.arctan2(a, b), a / b - a * b]
    rough = [np.minimum(a, b), np.maximum(a, b), np.where(a < b, a, 2), np.floor(a), np.sign(b)]
    np.testing.assert_allclose(run(many_operations, points.T).T, smooth + rough, rtol=1e-13, atol=1e-13)


def test_atan2_on_the_axes():
    points = np.array([[0, 0], [0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, -1]], dtype=float)
    np.testing.assert_allclose(run(lambda _, x: ca.atan2(x[0], x[1]), points)[:, 0], np.arctan2(*points.T))


def test_one_vehicle_rounds_exactly_as_a_batch_on_any_thread_count():
    points = np.random.default_rng(1).normal(size=(1003, 2))
    batch = run(many_operations, points, threads=1)
    assert np.array_equal(batch, run(many_operations, points, threads=3))
    for row in (0, 500, 1002):
        assert np.array_equal(batch[row], run(many_operations, points[row : row + 1])[0])


def test_normal_draws_are_normal_and_independent():
    keys = np.column_stack([np.arange(20000) // 100, np.arange(20000) % 100]).astype(float)
    drawn = run(lambda program, x: program.normal(5, [[(key, 1)] for key in x.elements()]), keys)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    neighbours = np.hstack([drawn[:-100], drawn[1:-99], drawn[100:]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(15)).max() < 0.03


def test_when_repeat_and_lookup():
    table = np.arange(12.0).reshape(4, 3)

    def sum_rows_where_positive(program, x):
        total = program.let(ca.SX.zeros(3))
        with program.when(x[0] > 0), program.repeat(3) as done:
            program.assign((total, total + program.lookup("table", table, x[0] + done)))
        return total

    result = run(sum_rows_where_positive, np.array([[1.0], [-1.0], [3.0], [np.nan], [1e300]]))
    assert np.array_equal(result, [table[1:].sum(0), [0, 0, 0], 3 * table[3], [0, 0, 0], 3 * table[3]])


def test_constants_are_inputs_not_code():
    machines = [compiled(lambda p, x, k=k: x / ca.sqrt(p.constant(k)), np.ones((1, 1))) for k in (4.0, 16.0)]
    assert [machine.ports["out"].item() for machine in machines] == [0.5, 0.25]
    assert machines[0].assembly() == machines[1].assembly()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda machine: pickle.loads(pickle.dumps(machine))])
def test_a_copy_carries_its_state_and_shares_none(clone):
    program = Program()
    count = program.state("count")
    with program.entry("tick"):
        program.assign((count, count + 1))
    original = Machine(Kernel.of(program, batch=True), 11)
    original.set("count", np.arange(11.0)[:, None])
    twin = clone(original)
    twin.entry("tick")()
    assert np.array_equal(twin.get("count"), original.get("count") + 1)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the mnemonics are x86's")
def test_a_batch_runs_on_vector_instructions():
    assembly = compiled(many_operations, np.ones((16, 2))).assembly()
    assert len(re.findall(r"(mul|fmadd\d+)pd", assembly)) > 50
    assert not re.search(r"(mul|div|fmadd\d+)sd|call", assembly)


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv("QRBP_CACHE_DIR", str(tmp_path))
    assert cached_bytes("kernels", "key", lambda: b"first") == b"first"
    assert cached_bytes("kernels", "key", lambda: b"unused") == b"first"
    assert cached_bytes("kernels", "changed key", lambda: b"other") == b"other"
    for path in (tmp_path / "kernels").iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert cached_bytes("kernels", "key", lambda: b"again") == b"again"
    (tmp_path / "file").touch()
    monkeypatch.setenv("QRBP_CACHE_DIR", str(tmp_path / "file" / "below"))
    assert cached_bytes("kernels", "key", lambda: b"anyway") == b"anyway"


@pytest.mark.skipif(os.name != "posix", reason="owners and modes are POSIX's")
def test_the_cache_is_the_users_own(tmp_path, monkeypatch):
    monkeypatch.setenv("QRBP_CACHE_DIR", str(root := tmp_path / "cache"))
    cached_bytes("kernels", "key", lambda: b"first")
    (entry,) = (root / "kernels").iterdir()
    assert [path.stat().st_mode & 0o777 for path in (root, entry.parent, entry)] == [0o700, 0o700, 0o600]
    entry.chmod(0o666), entry.parent.chmod(0o777)
    assert cached_bytes("kernels", "key", lambda: b"remade") == b"remade"
    assert entry.parent.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert cached_bytes("kernels", "key", lambda: b"mine") == b"mine" and entry.read_bytes().endswith(b"remade")


@pytest.mark.parametrize("count", [1, 9])
def test_a_tape_or_a_batch_too_large_for_memory_is_named(count):
    program = Program()
    with program.entry("run"):
        (size,) = program.slots(program.let(program.read("size", 1, "float64")))
        program.add(taped := Taped(size, []))
    with program.into(taped.body):
        value = program.let(7)
        for stage in (Push, Pop):
            with program.repeat(3):
                program.add(stage(program.slots(value)))
        program.write("out", value, "float64")
    machine = Machine(kernel := Kernel.of(program, batch=count > 1), count)
    machine.ports["size"][:] = 2.0**52
    with pytest.raises(InputError, match=r"out of memory .*tape"):
        machine.entry("run")()
    machine.ports["size"][:] = 3
    machine.entry("run")()
    assert (machine.ports["out"] == 7).all()
    with pytest.raises(InputError, match="smaller num_envs"):
        Machine(kernel, 2**55)


def test_float32_functions_are_numpys_to_its_precision():
    program, points = Program("float32"), np.random.default_rng(0).uniform(-8, 8, (999, 2)).astype(np.float32)
    with program.entry("run"):
        x, y = ca.vertsplit(program.read("in", 2, "float32"))
        values = (
            ca.exp(x),
            ca.log(ca.fabs(x)),
            ca.sin(x),
            ca.cos(x),
            ca.tanh(x),
            ca.atan2(y, x),
            y / ca.sqrt(ca.fabs(x)),
        )
        program.write("out", ca.vertcat(*values), "float32")
    machine = Machine(Kernel.of(program, batch=True), len(points))
    machine.feed("in", points)
    machine.entry("run")()
    x, y = points.T.astype(float)
    expected = np.exp(x), np.log(abs(x)), np.sin(x), np.cos(x), np.tanh(x), np.arctan2(y, x), y / np.sqrt(abs(x))
    np.testing.assert_allclose(machine.ports["out"].T, expected, rtol=1e-6, atol=1e-6)
