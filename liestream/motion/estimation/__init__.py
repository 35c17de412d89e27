"""The predictor of a target's motion (a Kalman filter bank), and estimators of arm lag and camera stamp offset."""
