import json
from pathlib import Path

import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.export.onnx.runtime import OnnxFile

onnx = pytest.importorskip("onnx", reason="needs the onnx extra")
pytest.importorskip("onnxruntime", reason="needs the onnx extra")


def test_the_network_agrees_and_scores_the_same_on_each_of_its_plans(qrbp):
    code, out, _ = qrbp("export", "--format", "onnx", "--output", "net.onnx", "--json")
    assert code == 0 and json.loads(out)["action_error"] < 1e-5
    onnx.checker.check_model("net.onnx")
    parts = json.loads(OnnxFile("net.onnx").metadata["observation_parts"])
    assert parts[1] == {"name": "velocity", "start": 3, "size": 3, "unit": "m/s, world"}
    both = "--policy learned --policy net.onnx --scenario forward-to-hover --conditions gusty --episodes 8 --json"
    ours, theirs = json.loads(qrbp("evaluate", *both.split())[1])["scores"]
    assert (theirs["policy"], theirs["success_rate"]) == ("net.onnx", ours["success_rate"])
    code, _, errors = qrbp("evaluate", "--controller", "net.onnx", "--scenario", "cruise")
    assert code == 2 and "no plan of 'cruise'" in errors


def linear(path, shape, weights):
    """As anyone might write one: with no metadata, and names of its own."""
    make, table = onnx.helper, onnx.numpy_helper.from_array(np.float32(weights), "w")
    ends = [[make.make_tensor_value_info(name, 1, size)] for name, size in (("x", shape), ("y", None))]
    graph = make.make_graph([make.make_node("MatMul", ["x", "w"], ["y"])], "linear", *ends, [table])
    onnx.save(make.make_model(graph, opset_imports=[make.make_opsetid("", 13)], ir_version=8), path)


@pytest.mark.parametrize("shape", [["n", 69], [1, 69], [69]])
def test_anyones_file_flies_whatever_its_batch(shape, tmp_path):
    weights = np.random.default_rng(0).normal(0, 0.01, (69, 4))
    linear(tmp_path / "theirs.onnx", shape, weights)
    task = {"scenario": "hover-to-forward", "episodes": 2, "observation": "body", "action_mode": "thrust-rates"}

    def by_hand(observations):
        return observations @ weights

    by_hand.batched = True
    scores = qrbp_gym.evaluate(by_hand, **task), qrbp_gym.evaluate(factory=OnnxFile(tmp_path / "theirs.onnx"), **task)
    np.testing.assert_allclose(*(score.logs[0].position[50] for score in scores), atol=1e-4)


def test_a_file_that_cannot_fly_is_named_with_the_cause(qrbp):
    linear("narrow.onnx", ["n", 12], np.ones((12, 4)))
    linear("wide.onnx", ["n", 56], np.ones((56, 5)))
    linear("nan.onnx", ["n", 56], np.full((56, 4), np.nan))
    Path("cut.onnx").write_bytes(Path("nan.onnx").read_bytes()[:100])
    causes = {"narrow": "(N, 56)", "wide": "(1, 4)", "nan": "not finite", "cut": "not an ONNX", "absent": "no such"}
    for name, cause in causes.items():
        code, _, errors = qrbp("evaluate", "--policy", f"{name}.onnx")
        assert code == 2 and f"{name}.onnx" in errors and cause in errors


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_a_stable_baselines_model_goes_with_its_scaling_and_its_action_mode(algorithm, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the sb3 extra: run `make learning`")
    from qrbp_gym.sb3 import Sb3VecEnv, save_onnx

    task = {"observation": "body", "action_mode": "thrust-rates"}
    envs = sb3.common.vec_env.VecNormalize(Sb3VecEnv("QRBP/HoverToForward-v2", 8, **task), clip_obs=1.0)
    model = getattr(sb3, algorithm)("MlpPolicy", envs, device="cpu", **{"buffer_size": 8} if algorithm == "SAC" else {})
    scaled = envs.reset()
    save_onnx(model, tmp_path / "mine.onnx")
    file = OnnxFile(tmp_path / "mine.onnx")
    assert file.interface == task | {"dt": 0.01}
    found = file(envs.venv.env)(envs.get_original_obs())
    np.testing.assert_allclose(found, model.predict(scaled, deterministic=True)[0], atol=1e-5)
    model.env = sb3.common.vec_env.VecFrameStack(envs, 2)
    with pytest.raises(qrbp_gym.InputError, match="VecFrameStack"):
        save_onnx(model, tmp_path / "stacked.onnx")
