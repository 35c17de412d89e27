"""Where a target is now, from late and noisy sightings."""

from liestream.motion.estimation.estimator import MotionEstimator as MotionEstimator
