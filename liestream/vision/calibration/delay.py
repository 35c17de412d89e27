"""An initial estimate of the time offset between the camera's stamps and the arm's."""

from dataclasses import replace

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array
from liestream.vision.calibration.closed_form import Guess, best_guess
from liestream.vision.calibration.views import PoseTrack, Views, pose_distances

_NEAR = np.arange(-12, 13) * 0.05  # s; the delays of streams on one clock
_STEP, _MOST_STEPS = 0.02, 200_000  # of the grid on which turning speeds are compared
_WINDOW = 0.3  # s; a turn is measured over this long, so that it stands out of the noise
_PEAKS = 8
_VIEWS = 150
_CLEARLY = 1.5  # a motion that repeats fits at many delays, so a longer one must fit this much better


def initial_guess(views: Views, *, scaled: bool = False) -> Guess:
    """The closed-form solution at the best of some likely delays."""
    few, delay = views.thinned(_VIEWS), 0.0
    if views.timed:
        shares = {float(delay): few.covered(delay).mean() for delay in (*_NEAR, *_correlation_peaks(views))}
        least = max(max(shares.values()) / 2, 3 / len(few))
        misfits = {delay: guess_at(few, delay, 0, scaled).misfit for delay, share in shares.items() if share >= least}
        if not misfits:
            raise InputError(
                "the times of the tip's poses and of the target's have almost nothing in common; record both "
                "together, with t in seconds, or leave t out to pair them by row"
            )
        best = min(misfits, key=lambda delay: misfits[delay])
        alike = [delay for delay, misfit in misfits.items() if misfit <= _CLEARLY * misfits[best]]
        nearest = min(alike, key=abs)
        delay = nearest if abs(best - nearest) > _NEAR[-1] or len(alike) >= len(_NEAR) else best
    return guess_at(few, delay, 60, scaled)


def guess_at(views: Views, delay: float, draws: int, scaled: bool) -> Guess:
    """The closed-form solution at one delay."""
    known = views[views.covered(delay)].thinned(_VIEWS)
    guess = best_guess(known.carriers(delay), known.targets, draws=draws, scaled=scaled)
    return replace(guess, fit=replace(guess.fit, delay=delay))


def _correlation_peaks(views: Views) -> list[float]:
    """Delays of any length, from the cross-correlation of both angular speeds, which no mount changes."""
    tracks = PoseTrack(views.times, views.targets), views.track
    step = max(_STEP, *(float(np.ptp(track.times)) / _MOST_STEPS for track in tracks))
    seen, moved = (_rotation_speeds(track, step) for track in tracks)
    size = len(seen) + len(moved) - 1
    padded = 1 << size.bit_length()
    match = np.fft.irfft(np.fft.rfft(seen, padded) * np.fft.rfft(moved[::-1], padded), padded)[:size]
    peaks = 1 + np.flatnonzero((match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:]))
    shifts = peaks[np.argsort(-match[peaks])[:_PEAKS]] - (len(moved) - 1)
    return [float(views.times[0] - views.track.times[0] + shift * step) for shift in shifts]


def _rotation_speeds(track: PoseTrack, step: float) -> Array:
    times = np.arange(track.times[0], track.times[-1], step)
    angles = pose_distances(track.at(times), track.at(times + _WINDOW))[1]
    angles = np.minimum(angles, np.quantile(angles, 0.8))  # or outliers would match each other
    return np.asarray((angles - angles.mean()) * track.covers(times))
