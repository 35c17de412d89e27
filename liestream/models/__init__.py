"""ONNX inference, the detectors on it, and training."""

from liestream.models.detectors import Detector

__all__ = ["Detector"]
