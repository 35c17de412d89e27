"""ONNX inference, object detectors, and learnt torque models."""

from liestream.models.detectors import Detector

__all__ = ["Detector"]
