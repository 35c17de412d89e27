"""Identifies a whole cell from one run in front of a still target.

`moves.py` moves the arm, as `tour.py` plans. `observations.py` prepares what was logged, `fit.py` fits
`model.py` to it with `solver.py`, and `report.py` says what came out.
"""
