"""Exports DETR (Carion et al., ECCV 2020) from its published weights to ONNX. The result runs without PyTorch."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from liestream.errors import Fault, InputError, require
from liestream.models.catalogue import CATALOGUE, checksum, checksum_file, model_draft
from liestream.models.session import Session

REPOSITORY = "facebook/detr-resnet-50"
REVISION = "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b"
WEIGHTS_SHA256 = "830f5e2eeaada8c8c8281779dcc8ab12833972eb8514ed0a35be6c1d4420ad81"
_BACKBONE = "model.backbone.conv_encoder.model."
_OUTPUTS = ["logits", "pred_boxes"]


def export_detr(out: Path | None = None, size: tuple[int, int] = (800, 608), *, force: bool = False) -> Path:
    """Writes DETR for images of that width and height, to `out` or the cache, once it agrees with PyTorch."""
    if not all(64 <= side <= 2048 for side in size):
        raise InputError(f"the width and height are from 64 to 2048 pixels, not {size[0]} and {size[1]}")
    entry = CATALOGUE["detr"]
    path = out or entry.path
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not force and (path.exists() if out else entry.state() == "ready"):
        raise InputError(f"{path} exists; replace it with --force")
    torch, onnx = require("torch", "export"), require("onnx", "export")
    with model_draft(path) as draft, warnings.catch_warnings(action="ignore"), torch.no_grad():
        model = _detr(torch)
        traced, other = torch.randn(2, 1, 3, size[1], size[0], generator=torch.Generator().manual_seed(0))
        names = {"input_names": ["pixel_values"], "output_names": _OUTPUTS}
        torch.onnx.export(model, (traced,), str(draft), opset_version=17, dynamo=False, **names)
        exported = onnx.load(draft)
        onnx.helper.set_model_props(exported, {"source": f"{REPOSITORY}@{REVISION}", "licence": entry.licence})
        onnx.save(exported, draft)
        outputs = Session(draft).run({"pixel_values": other.numpy()})
        for name, truth in zip(_OUTPUTS, model(other), strict=True):
            if not np.allclose(outputs[name], truth.numpy(), atol=0.02):
                raise Fault(f"the export's {name} differ from PyTorch's; try another version of torch or transformers")
        if out is None:
            checksum_file(path).write_text(f"{checksum(draft)}  {path.name}\n")
    return path


def backbone_key(key: str) -> str:
    """A weight's name in the ResNet of `transformers`, from that in timm's, which would need torchvision."""
    if not key.startswith(_BACKBONE):
        return key
    name = key.removeprefix(_BACKBONE).replace("downsample.0", "shortcut.convolution")
    name = name.replace("downsample.1", "shortcut.normalization")
    name = re.sub(r"^layer(\d)", lambda found: f"encoder.stages.{int(found[1]) - 1}.layers", name)
    for short, long in (("conv", "convolution"), ("bn", "normalization")):
        name = re.sub(rf"^{short}1", f"embedder.embedder.{long}", name)
        for number in range(3):
            name = name.replace(f".{short}{number + 1}.", f".layer.{number}.{long}.")
    return _BACKBONE + name


def _weights() -> Path:
    hub = require("huggingface_hub", "export")
    try:
        path = Path(hub.hf_hub_download(REPOSITORY, "model.safetensors", revision=REVISION))
    except Exception as error:  # the hub's client lets those of its HTTP library through
        reason = " ".join(str(error).split())[:200]
        remedy = "Without a connection, export it on another machine and give the file's path"
        raise Fault(f"{REPOSITORY} could not be fetched: {reason}\n{remedy}") from None
    if checksum(path) != WEIGHTS_SHA256:
        raise Fault(f"{path.resolve()}: expected the SHA-256 {WEIGHTS_SHA256}; delete the file and try again")
    return path


def _detr(torch: Any) -> Any:
    transformers = require("transformers", "export")
    weights = require("safetensors.torch", "export").load_file(_weights())
    weights = {backbone_key(key): value for key, value in weights.items() if "num_batches_tracked" not in key}
    backbone = transformers.ResNetConfig(out_features=["stage4"])
    config = transformers.DetrConfig(backbone_config=backbone, num_labels=91)
    transformers.logging.disable_progress_bar()
    detr, loaded = transformers.DetrForObjectDetection.from_pretrained(
        None, config=config, state_dict=weights, output_loading_info=True, attn_implementation="eager"
    )
    if unmatched := sorted([*loaded["missing_keys"], *loaded["unexpected_keys"]]):
        raise Fault(
            f"transformers {transformers.__version__} lays DETR out in another way: {unmatched[0]} has no partner"
        )

    class Plain(torch.nn.Module):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__()
            self.detr = detr

        def forward(self, pixel_values: Any) -> tuple[Any, Any]:
            outputs = self.detr(pixel_values=pixel_values)
            return outputs.logits, outputs.pred_boxes

    return Plain().eval()
