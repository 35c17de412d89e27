"""The predictor of a target's motion (a Kalman filter bank), and the estimator of an arm's lag and sag."""
