"""Identifies how the encoders follow the commands, and cleans their readings with that knowledge."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from liestream.messages import Array

_PADDING = 2.0  # s, in which a response dies away before the transform wraps it round
_LONGEST = 1.0  # s, of a delay or a lag
_BAND = 25  # terms of a spectrum, whose mean power is seldom twice its expectation
_SURELY_NOISE = 0.8  # of the noise's variance, which is itself an estimate


@dataclass(frozen=True, eq=False)
class Motors:
    """The response reading = exp(-delay s) / (1 + lag s) command + sag, with standard errors, in s and rad.

    The commands are taken as a line through their stamps. `angles` are the readings with less noise, and `noise` is
    the standard deviation that each joint's had. `sag` is at the last command, and its error is how far
    the response strays for seconds on end.
    """

    delay: float
    lag: float
    sag: Array
    delay_error: float
    lag_error: float
    sag_error: Array
    angles: Array
    noise: Array


def fit_motors(commands: Array, readings: Array, step: float) -> Motors:
    """Fits M x dof commands and readings, `step` seconds apart, by least squares on the output error.

    Each joint has a fit of its own. The arm's delay and lag are their means, weighted by how much each joint moved,
    and so their errors include how much the joints differ.
    """
    size = fft.next_fast_len(len(commands) + round(_PADDING / step), real=True)
    # The load of gravity, and with it the sag, changes with the arm's pose. That must not pass for lag.
    poses = np.column_stack([np.ones(len(commands)), commands - commands[-1]])
    to_slopes = np.linalg.pinv(poses, rcond=1e-6)
    fits = [_fit_joint(*pair, step, size, poses, to_slopes) for pair in zip(commands.T, readings.T, strict=True)]
    times, errors = np.array([each[0] for each in fits]), np.column_stack([each[1] for each in fits])
    weights = np.square(np.diff(commands, axis=0)).sum(axis=0)
    mean = np.average(times, axis=0, weights=weights)
    spread = np.sqrt(np.average((times - mean) ** 2, axis=0, weights=weights) / max(len(fits) - 1, 1))
    slopes = to_slopes @ errors
    errors -= poses @ slopes
    noise = np.array([_noise(*pair) for pair in zip(readings.T, errors.T, strict=True)])
    parts = np.array([part.mean(axis=0) for part in np.array_split(errors, 10)])
    smooth = np.column_stack([_without_noise(*pair) for pair in zip(errors.T, noise, strict=True)])
    return Motors(
        delay=float(mean[0]),
        lag=float(mean[1]),
        sag=slopes[0],
        delay_error=float(spread[0]),
        lag_error=float(spread[1]),
        sag_error=parts.std(axis=0, ddof=1),
        angles=readings - errors + smooth,
        noise=noise,
    )


def _fit_joint(
    commands: Array, readings: Array, step: float, size: int, poses: Array, to_slopes: Array
) -> tuple[Array, Array]:
    """The delay and the lag, and the readings less the response without its sag."""
    moves, s = fft.rfft(np.diff(commands, prepend=commands[0]), size), 2j * np.pi * fft.rfftfreq(size, step)

    def errors(times: Array) -> Array:
        steps = fft.irfft(moves * np.exp(-times[0] * s) / (1 + times[1] * s), size)
        return np.asarray(readings - np.cumsum(steps[: len(commands)]) - commands[0])

    def without_sag(times: Array) -> Array:
        return (values := errors(times)) - poses @ (to_slopes @ values)

    # Over slow moves only their sum shows, which is linear in the commands' velocity.
    velocity = np.gradient(commands, step)
    total = np.clip(np.polyfit(velocity, commands - readings, 1)[0], step, _LONGEST)
    found = least_squares(without_sag, np.full(2, total / 2), bounds=(0, _LONGEST), x_scale=0.01, gtol=None, ftol=1e-6)
    return found.x, errors(found.x)


def _noise(readings: Array, errors: Array) -> float:
    """The greater of the encoder's rounding and the white noise, which is what fills the spectrum's upper half."""
    changes = np.abs(np.diff(readings))
    count = float(changes[changes > 1e-9].min(initial=np.inf))
    upper = fft.dct(errors, norm="ortho")[len(errors) // 2 :]
    return max(count / np.sqrt(12) if np.isfinite(count) else 0.0, 1.4826 * float(np.median(np.abs(upper))))


def _without_noise(errors: Array, noise: float) -> Array:
    """Drops the bands whose power the noise accounts for.

    Rounding is not white while a joint is slow, so the weakest bands go too, until most of its variance has gone.
    """
    spectrum = fft.dct(errors, norm="ortho")
    power = uniform_filter1d(spectrum**2, _BAND)
    order = np.argsort(power)
    spectrum[order[np.cumsum(spectrum[order] ** 2) < _SURELY_NOISE * noise**2 * len(errors)]] = 0
    return np.asarray(fft.idct(np.where(power > 2 * noise**2, spectrum, 0), norm="ortho"))
