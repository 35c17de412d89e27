"""Hand-eye calibration: where a camera is, and how late its stamps are."""

from liestream.vision.calibration.hand_eye import HandEye, hand_eye

__all__ = ["HandEye", "hand_eye"]
