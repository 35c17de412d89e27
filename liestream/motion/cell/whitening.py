"""Whitening of a target's measured path, whose spectrum is not known, for generalised least squares.

A sample's error of order k is what remains after extrapolating a polynomial through the k samples before it. The
mixture of the orders that leaves the least is an autoregressive model that also suits uneven times.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from liestream.messages import Array

ORDERS = 5  # more would fit the leak itself, and fewer leave a hand's motion correlated
_NEIGHBOURS = np.array([1, 1, 2, 2, 4, 2, 2, 1, 1]) / 16  # weights of the rows that give a row's variance
_RIDGE = 1e-3
_LEAST_AXIS = 0.05  # of the mean variance; no axis counts as better than this


def extrapolation_errors(times: Array) -> Array:
    """For each sample after the first `ORDERS`, the weights of its errors: rows x ORDERS x (ORDERS + 1) samples."""
    windows, count = sliding_window_view(times, ORDERS + 1), ORDERS + 1
    gaps = windows[:, :, None] - windows[:, None, :] + np.eye(count)
    products = np.cumprod(gaps[:, :, ::-1], axis=2)[:, :, 1:].mT
    used = np.arange(count) >= ORDERS - 1 - np.arange(ORDERS)[:, None]
    weights: Array = used * products[:, :, -1:] / products
    return weights


def whitener(weights: Array, path: Array, least_variance: float) -> tuple[Array, Array]:
    """What turns `path`, samples x 3, into rows of unit variance: a rows x samples matrix, and a 3x3 for the axes.

    `weights` are the `extrapolation_errors`. A row among large ones counts for less, so an outlier or a jolt does.
    """
    errors = weights @ sliding_window_view(path, ORDERS + 1, axis=0).mT
    rows = len(errors)
    scaled = errors / np.sqrt(_local_mean(np.square(errors[:, 2]).sum(axis=1)) + least_variance)[:, None, None]
    gram = (scaled @ scaled.mT).sum(axis=0)
    mixture = np.linalg.solve(gram + np.diag((_RIDGE + rows**-2) * gram.diagonal() + 1e-9), np.ones(ORDERS))
    mixture /= mixture.sum()
    white = mixture @ errors
    deviations = np.sqrt(_local_mean(np.square(white).mean(axis=1)) + least_variance)[:, None]
    white /= deviations
    over_time, row = np.zeros((rows, len(path))), np.arange(rows)[:, None]
    over_time[row, row + np.arange(ORDERS + 1)] = mixture @ weights / deviations
    shape = white.T @ white / rows + (_LEAST_AXIS + 3 / rows) * np.eye(3)
    return over_time, np.linalg.inv(np.linalg.cholesky(shape))


def _local_mean(values: Array) -> Array:
    half = len(_NEIGHBOURS) // 2
    means: Array = (np.convolve(values, _NEIGHBOURS) / np.convolve(np.ones(len(values)), _NEIGHBOURS))[half:-half]
    return means
