"""A user's PyTorch network as an ONNX file that says what it takes and gives."""

import inspect
import io
import warnings
from typing import Any

from qrbp_gym.aliases import PathLike
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.errors import InputError
from qrbp_gym.export.onnx.metadata import OPSET, SLICES, describe, needed, save_model
from qrbp_gym.files.atomic import check_suffix, check_writable


def save_network(network: Any, env: Any, path: PathLike) -> None:
    import torch

    check_suffix(path, "an ONNX file", (".onnx",))
    check_writable(path)
    onnx, task = needed("onnx"), simulator_of(env).task
    if not isinstance(network, torch.nn.Module):
        raise InputError(f"the network should be a torch.nn.Module, not {type(network).__name__}")
    width = max(span.stop for span in SLICES[task.observation].values())
    like = next(network.parameters(), torch.zeros(()))
    example, stream = like.detach().new_zeros(2, width), io.BytesIO()
    # The newer exporter needs two more packages, for nothing that a policy uses.
    tracing = {"dynamo": False} if "dynamo" in inspect.signature(torch.onnx.export).parameters else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            torch.onnx.export(
                network,
                (example,),
                stream,
                input_names=["observation"],
                output_names=["action"],
                dynamic_axes={"observation": {0: "batch"}, "action": {0: "batch"}},
                opset_version=OPSET,
                **tracing,
            )
        except RuntimeError as error:
            raise InputError(f"the network cannot be traced on observations (N, {width}): {error!s:.300}") from error
    model = onnx.load_from_string(stream.getvalue())
    shape = model.graph.output[0].type.tensor_type.shape.dim
    if len(shape) != 2 or shape[1].dim_value not in (0, 4):
        raise InputError("the network should give actions (N, 4)")
    save_model(model, describe(task.context, task.observation), path)
