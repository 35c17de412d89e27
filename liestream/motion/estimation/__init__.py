"""Where a target is now, from late and noisy sightings."""

from liestream.motion.estimation.predictor import MotionEstimator as MotionEstimator
