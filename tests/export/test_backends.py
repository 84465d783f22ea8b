import ctypes
import subprocess

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrbp_gym.export.backends.c_writer import literal, write_c
from qrbp_gym.export.backends.pruning import Pruned
from qrbp_gym.export.c.splines import LARGEST_ERROR, fit_spline
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import all_stages
from qrbp_gym.kernels.llvm.operations import COMPILED

RANDOM = np.random.default_rng(0)
POINTS = np.vstack([RANDOM.uniform(-3, 3, (40, 2)), [[1, 1], [0.5, 0], [-0.5, 0]]]).astype(np.float32)
TABLE, WEIGHTS = RANDOM.normal(size=(3, 3)), RANDOM.normal(size=(2, 19))


def operations(x, y, k):
    """`k` is 2."""
    return ca.vertcat(
        *(x - (y - x * y), x / (y + 4), -x + -3, 2 * y, 1 / x, x**2, y / k, (k - 2) * x + y * (k - 1), -(x * y)),
        *(ca.sqrt(ca.fabs(y)), y / ca.sqrt(x**2 + 1), ca.floor(x), ca.sign(y), ca.copysign(x, y), ca.fmin(x, y)),
        *(ca.exp(x), ca.log(x**2), ca.sin(x), ca.cos(y), ca.tanh(x), ca.atan2(y, x), ca.atan2(x, y), ca.fmax(x, y)),
        *(x < y, x <= y, x == y, x != y, ca.logic_and(x > 0, y), ca.logic_or(x > 1, y > 1), ca.logic_not(y)),
        *(ca.if_else(x > y, x, y * y), ca.if_else(k > 1, x, y), (x > 0) * y, ca.if_else(y, x, 0)),
    )


def everything():
    program = Program()
    kept, _ = program.state("kept", 2), program.state("idle")
    with program.entry("run"):
        x, y = ca.vertsplit(point := program.read("in", 2, "float32"))
        program.assign((kept, ca.vertcat(kept[1] + x, kept[0])))
        total = program.let(0)
        with program.when(x > 0), program.repeat(4) as turn:
            program.assign((total, total + y * program.lookup("table", TABLE, turn)[2]))
        layer = program.let(ca.fmax(program.product("layer", WEIGHTS, point), 0))
        program.write("out", ca.vertcat(operations(x, y, program.constant(2.0)), kept, total, layer), "float32")
    return program.listing()


def expected_after_two_calls():
    x, y = POINTS.T.astype(float)
    plain = np.hstack([operations(*map(ca.DM, point), ca.DM(2)).full() for point in POINTS.tolist()]).T
    return np.column_stack([plain, x, x, (x > 0) * y * TABLE[[0, 1, 2, 2], 2].sum(), np.maximum(POINTS @ WEIGHTS, 0)])


def test_these_are_all_the_operations_that_a_law_may_use():
    stages = [each for each in all_stages(everything().entries["run"]) if hasattr(each, "function")]
    used = {each.function.instruction_id(k) for each in stages for k in range(each.function.n_instructions())}
    assert {name for name in COMPILED if getattr(ca, f"OP_{name.upper()}") not in used} <= {"assign", "twice"}


def test_the_c_is_casadis_own_arithmetic(gcc, tmp_path):
    pruned = Pruned(listing := everything(), branches=True)
    code = write_c(pruned, dict.fromkeys(map(id, listing.entries["run"]), ("module", "function")), {})
    assert code.state_size == 2 and pruned.columns("table") == [2]
    (tmp_path / "all.c").write_text(
        f"#include <math.h>\ntypedef struct {{ float state[2], work[{code.work_size}]; }} memory;\n{code.text}\n"
        "void twice(const float *in, float *out) { memory m = {0}; run_entry(&m, in, out); run_entry(&m, in, out); }\n"
    )
    subprocess.run([*gcc, "-std=c99", "-shared", "-fPIC", "all.c", "-o", "all.so", "-lm"], cwd=tmp_path, check=True)
    twice, expected = ctypes.CDLL(str(tmp_path / "all.so")).twice, expected_after_two_calls()
    found = np.zeros(expected.shape, dtype=np.float32)
    for point, row in zip(POINTS, found, strict=True):
        twice(point.ctypes, row.ctypes)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


def test_the_onnx_is_casadis_own_arithmetic():
    onnx, runtime = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")
    from qrbp_gym.export.backends.onnx_writer import write_graph

    pruned = Pruned(everything(), branches=False)
    graph = write_graph(pruned, {"in": "in", "out": "out"}, pruned.states()["kept"])
    model = onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8)
    onnx.checker.check_model(model, full_check=True)
    session, memory = runtime.InferenceSession(model.SerializeToString()), np.zeros_like(POINTS)
    for _ in range(2):
        found, memory = session.run(["out", "next_memory"], {"in": POINTS, "memory": memory})
    np.testing.assert_allclose(found, expected_after_two_calls(), rtol=1e-5, atol=1e-5)


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_literal_is_a_float_that_reads_back(value):
    text = literal(value)
    assert text.endswith("f") and set(text) & set(".e") and np.float32(text[:-1]) == np.float32(value)


@given(st.integers(1, 400), st.floats(0, 500), st.integers(0, 400))
def test_a_spline_keeps_its_bound_across_a_jump(rows, size, jump):
    steps = np.arange(rows)
    column = size * np.sin(steps / 200) + 3.0 * (steps >= jump)
    assert np.abs(fit_spline(column).at(steps) - column).max() <= LARGEST_ERROR


def test_a_long_smooth_column_takes_few_pieces():
    assert len(fit_spline(100 * np.sin(np.arange(9000) / 1000)).starts) < 40
