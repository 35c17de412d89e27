"""Writes a trained torque model as one ONNX file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liestream.errors import Fault, require
from liestream.models.session import Session
from liestream.models.torque.model import TorqueModel
from liestream.models.torque.signals import WINDOW

if TYPE_CHECKING:
    from liestream.models.torque.network import Network, Windows


def export(path: Path, model: TorqueModel, network: Network | None, windows: Windows) -> None:
    """The graph takes `window` (time x 1 x inputs) and gives `torque` (1 x dof), which is 0 without a network.

    It is checked against torch on some of `windows`.
    """
    onnx, dof = require("onnx", "train"), model.dof
    helper, floats = onnx.helper, onnx.TensorProto.FLOAT
    if network is None:
        nodes, weights = [helper.make_node("Identity", ["zero"], ["torque"])], {"zero": np.zeros((1, dof), np.float32)}
    else:
        nodes, weights = _layers(helper, network)
    graph = helper.make_graph(
        nodes,
        "torque",
        [helper.make_tensor_value_info("window", floats, [WINDOW, 1, model.inputs])] if network else [],
        [helper.make_tensor_value_info("torque", floats, [1, dof])],
        [onnx.numpy_helper.from_array(value, name) for name, value in weights.items()],
    )
    file = helper.make_model(
        graph, producer_name="liestream", ir_version=8, opset_imports=[helper.make_opsetid("", 17)]
    )
    helper.set_model_props(file, model.metadata())
    onnx.checker.check_model(file)
    path.write_bytes(file.SerializeToString())
    if network is not None:
        session, some = Session(path), np.ascontiguousarray(windows[:: -(-len(windows) // 50), :, : model.inputs])
        ours = np.concatenate([session.run({"window": window[:, None]})["torque"] for window in some])
        if not np.allclose(ours, theirs := network.predict(some), rtol=1e-4, atol=1e-3 * float(network.gain.max())):
            raise Fault(f"the exported network differs from torch's by {np.abs(ours - theirs).max():.3g} N m")


def _layers(helper: Any, network: Network) -> tuple[list[Any], dict[str, Any]]:
    """Built node by node, as torch's exporters add reshaping that takes longer than the LSTM does."""
    learnt = {name: value.numpy() for name, value in network.state_dict().items()}

    def gates(name: str) -> Any:
        input_gate, forget, cell, out = np.split(learnt[f"lstm.{name}"], 4)
        return np.concatenate([input_gate, out, forget, cell])[None]

    gain, units = network.gain.numpy(), network.lstm.hidden_size
    weights = {
        "centre": network.centre.numpy(),
        "scale": network.scale.numpy(),
        "head": learnt["head.weight"].T * gain,
        "offset": learnt["head.bias"] * gain + network.offset.numpy(),
        "direction": np.array([1]),
    }
    for layer in (0, 1):
        weights[f"w{layer}"], weights[f"r{layer}"] = gates(f"weight_ih_l{layer}"), gates(f"weight_hh_l{layer}")
        weights[f"b{layer}"] = np.concatenate([gates(f"bias_ih_l{layer}"), gates(f"bias_hh_l{layer}")], axis=1)
    node = helper.make_node
    return [
        node("Sub", ["window", "centre"], ["centred"]),
        node("Div", ["centred", "scale"], ["normalised"]),
        node("LSTM", ["normalised", "w0", "r0", "b0"], ["first"], hidden_size=units),
        node("Squeeze", ["first", "direction"], ["between"]),
        node("LSTM", ["between", "w1", "r1", "b1"], ["", "second"], hidden_size=units),
        node("Squeeze", ["second", "direction"], ["last"]),
        node("Gemm", ["last", "head", "offset"], ["torque"]),
    ], weights
