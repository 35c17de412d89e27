"""From observations to the simplest model of the cell that explains them."""

from dataclasses import dataclass, replace

import numpy as np

from liestream.errors import Fault, InputError
from liestream.identification.geometry import tips
from liestream.identification.model import Estimate, Prediction, column, layout
from liestream.identification.observations import Observations
from liestream.identification.solver import Solution, solve
from liestream.lie import se3, so3
from liestream.messages import Array
from liestream.vision.calibration import diagnosis
from liestream.vision.calibration.delay import guess_at
from liestream.vision.calibration.views import Mask, PoseTrack, Views

SIGNIFICANT = 3.0  # standard errors

_ROUGH = ("mount", "anchor", "target_scale", "focal_scale", "stamp_offset", "readout", "trust", "backlash", "slack")
_MOST_VIEWS, _ROUGH_VIEWS = 1500, 250
# A flaw below these sizes moves an image by about a twentieth of a pixel, as a finder's own bias may.
NEGLIGIBLE = {"target_scale": 4e-4, "focal_scale": 4e-4, "stamp_offset": 2e-4, "readout": 5e-4}
NEGLIGIBLE |= {"backlash": 5e-5, "sag": 5e-5, "delay": 2e-4, "lag": 2e-4}
_ZERO_SPREADS = np.geomspace(2e-4, 0.1, 20)  # rad
_RESONANCES = np.geomspace(2, 28, 24)  # Hz, a little beyond the dither, and closer than the width of a usual peak
_LEAST_GAIN = 25.0  # in the cost: five standard errors, since many frequencies are tried
_MOST_DAMPING = 0.5  # beyond which there is hardly a peak
_LATENCIES = np.arange(0.02, 0.8, 0.06)  # s from an exposure to its sighting
_WORST_ROUGH, _WORST, _CLOSE = 0.25, 0.1, 0.02  # the RMS error of the pixels, as a share of their RMS motion


@dataclass(frozen=True, eq=False)
class Identified:
    """The final fit, and each unknown's standard error. For an absent flaw that is how large a one could hide."""

    seen: Observations
    solution: Solution
    errors: Estimate


def rough_estimate(seen: Observations, mount: Array | None) -> Estimate:
    """The geometry, well enough to plan large moves from small ones. Raises Fault if no geometry fits."""
    few = seen.thinned(_ROUGH_VIEWS)
    share, found = _rough_fit(few, mount)
    if share > _CLOSE and _rough_fit(replace(few, fixed=not few.fixed), None)[0] < min(share / 2, _WORST_ROUGH):
        raise Fault(
            "the image moves as if the camera were on the wrist; leave out fixed=True, or give --wrist"
            if seen.fixed
            else "the image moves as if the camera stood still and the arm held the target; give fixed=True or --fixed"
        )
    if share <= _WORST_ROUGH:
        return found
    raise Fault(
        "the target did not move in the image as the arm did; check that the picture is live and not mirrored, that "
        "this is the robot's model, and that one of camera and target is firm on the wrist while the other stands still"
    )


def identify(seen: Observations, rough: Estimate) -> Identified:
    """Fits every flaw, and then takes out those that the data do not call for. Raises Fault if nothing fits."""
    seen, dof = seen.thinned(_MOST_VIEWS), seen.robot.dof
    free, spreads = ~_mask(dof, "ring", "damping"), column(dof, "spread")
    zeros = layout(dof)["zeros"]
    free[[zeros.start, zeros.stop - 1]] = False  # the anchor and the mount take up the first and the last
    stiff = solve(seen, _reanchored(seen, _neutral_unless(free, rough)), free, spreads, coarse=True)
    found = solve(seen, _best_ring(stiff), free | _mask(dof, "ring", "damping"), spreads)
    errors = _standard_errors(found, spreads)
    stiff = solve(seen, found.estimate.having(ring=0, window=stiff.estimate["window"]), free, spreads)
    gain = found.cost(stiff.prediction.errors @ found.whiten, stiff.estimate) - found.cost(found.errors, found.estimate)
    if gain < _LEAST_GAIN or not _rings(seen, found.estimate, errors):
        found = replace(stiff, estimate=_neutral_unless(free, stiff.estimate))
    if (share := unexplained(seen, found.prediction)) > _WORST:
        raise Fault(
            f"no model of the cell explains the images: the best misses by {share:.0%} of their motion; check that "
            "neither target nor camera moved on its support, that the picture did not freeze, and the robot's model"
        )
    errors = _standard_errors(found, errors.values)

    spreads, free = spreads.copy(), found.free.copy()
    if spread := _spread_of_zeros(found):
        spreads[zeros] = spread
    else:
        free[zeros] = False
    found = solve(seen, _neutral_unless(free, found.estimate), free, spreads)
    errors = _standard_errors(found, errors.values)
    free = _significant(found, seen.motors.noise)
    if not _rings(seen, found.estimate, errors):
        free &= ~_mask(dof, "ring", "damping")
    found = solve(seen, _neutral_unless(free, found.estimate), free, spreads)
    return Identified(seen, found, errors)


def unexplained(seen: Observations, prediction: Prediction) -> float:
    """The pixels' RMS error in the best nine tenths of the views, as a share of their RMS motion."""
    squares = np.sort(np.square(prediction.errors).mean(axis=1))[: len(seen) * 9 // 10]
    motion = float(seen.pixels.var(axis=0).mean())
    return float(np.sqrt(squares.mean() / motion)) if motion > 1 else 1.0


def _mask(dof: int, *names: str) -> Mask:
    mask = np.zeros(len(column(dof, "neutral")), dtype=bool)
    for name in names:
        mask[layout(dof)[name]] = True
    return mask


def _neutral_unless(free: Mask, estimate: Estimate) -> Estimate:
    return replace(estimate, values=np.where(free, estimate.values, column(estimate.dof, "neutral")))


def _standard_errors(found: Solution, otherwise: Array) -> Estimate:
    errors = otherwise.copy()
    errors[found.free] = np.sqrt(found.covariance().diagonal())
    return replace(found.estimate, values=errors)


def _rough_fit(seen: Observations, mount: Array | None) -> tuple[float, Estimate]:
    """The better of the fits from the closed form and from a given mount, after the share that it leaves."""
    dof, every = seen.robot.dof, max(len(seen.times) // 1000, 1)
    poses = tips(seen.robot, seen.angles[::every])
    track = PoseTrack(seen.times[::every], se3.inverse(poses) if seen.fixed else poses)
    views = Views(track, seen.stamps, seen.poses, timed=True)
    guess = min((guess_at(views, latency - seen.age, 0, True) for latency in _LATENCIES), key=lambda each: each.misfit)
    neutral = Estimate(dof, guess.fit.mount, guess.fit.anchor, column(dof, "neutral"))
    neutral = neutral.having(stamp_offset=guess.fit.delay)
    starts = [neutral.having(target_scale=np.clip(guess.scale, 0.1, 10))]
    starts += [] if mount is None else [replace(neutral, mount=mount)]
    free, spreads = _mask(dof, *_ROUGH), column(dof, "spread")
    fits = [solve(seen, _reanchored(seen, start), free, spreads, coarse=True) for start in starts]
    best = min(fits, key=lambda fit: unexplained(seen, fit.prediction))
    if unexplained(seen, best.prediction) > _CLOSE:  # a soft arm's swing would pass for a longer lever
        best = solve(seen, _best_ring(best), free | _mask(dof, "ring", "damping"), spreads, coarse=True)
    return unexplained(seen, best.prediction), best.estimate


def _reanchored(seen: Observations, estimate: Estimate) -> Estimate:
    """With the anchor at the median of where the views put it. A fit cannot cross to a plane's other pose."""
    targets = seen.poses.copy()
    targets[:, :3, 3] *= estimate["target_scale"] * np.array([1, 1, estimate.number("focal_scale")])
    expected = estimate.geometry(seen).targets(Prediction(seen, estimate).joints)
    offsets = se3.inverse(expected) @ targets
    middle = offsets[np.argmin(np.square(offsets - np.median(offsets, axis=0)).sum(axis=(1, 2)))]
    turn = np.median(so3.log(middle[:3, :3].T @ offsets[:, :3, :3]), axis=0)
    offset = se3.pose(np.median(offsets[:, :3, 3], axis=0), so3.log(middle[:3, :3] @ so3.exp(turn)))
    return replace(estimate, anchor=estimate.anchor @ offset)


def _best_ring(stiff: Solution) -> Estimate:
    """The resonance that explains most, once the other unknowns have adapted to it linearly."""
    window = _mask(stiff.estimate.dof, "window")[stiff.free]

    def tried(hertz: float) -> tuple[float, Estimate]:
        errors, by_window = stiff.prediction.with_ring(1 / hertz)
        jacobian = stiff.jacobian.copy()
        if window.any():
            jacobian[..., window] = stiff.whiten.T @ by_window
        trial = replace(stiff, errors=errors @ stiff.whiten, jacobian=jacobian)
        step, _ = trial.step()
        moved = stiff.estimate.moved(step).having(ring=1 / hertz)
        return stiff.cost(trial.errors - jacobian @ step[stiff.free], moved), moved

    return min(map(tried, _RESONANCES), key=lambda pair: pair[0])[1]


def _rings(seen: Observations, found: Estimate, errors: Estimate) -> bool:
    """The best of many frequencies fits noise a little, so a resonance must be a peak, placed to a tenth of itself."""
    shortest = max(1 / float(_RESONANCES[-1]), 2.5 * seen.arm_period)  # beyond which the readings cannot tell
    placed = found.number("ring") > max(shortest, 10 * errors.number("ring"))
    return placed and found.number("damping") < _MOST_DAMPING


def _spread_of_zeros(found: Solution) -> float:
    """The prior for the zeros under which the data are most likely (MacKay's evidence, 1992), or 0 for no zeros."""
    is_zero = _mask(found.estimate.dof, "zeros")[found.free]
    if not is_zero.any():
        return 0.0
    precision = np.linalg.inv(found.covariance()[np.ix_(is_zero, is_zero)])
    pull = precision @ found.estimate.values[found.free][is_zero]
    sizes, directions = np.linalg.eigh(precision - np.diag(found.spreads[found.free][is_zero] ** -2.0))
    sizes, variances = np.maximum(sizes, 0), _ZERO_SPREADS[:, None] ** 2
    gains = ((pull @ directions) ** 2 / (sizes + 1 / variances) - np.log1p(sizes * variances)).sum(axis=1)
    return float(_ZERO_SPREADS[gains.argmax()]) if gains.max() > SIGNIFICANT**2 else 0.0


def _significant(found: Solution, encoder_noise: Array) -> Mask:
    """Backward elimination: the least significant flaw is taken out, the others adapt, and so on."""
    dof, free = found.estimate.dof, found.free.copy()
    negligible = np.empty(len(free))
    for name, place in layout(dof).items():
        negligible[place] = NEGLIGIBLE.get(name, np.nan)
    negligible[layout(dof)["backlash"]] += encoder_noise / 2  # which makes readings reverse when the motor does not
    away, covariance = found.estimate.values - column(dof, "neutral"), np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = found.covariance()
    while len(candidates := np.flatnonzero(free & ~np.isnan(negligible))):
        least = np.maximum(SIGNIFICANT * np.sqrt(covariance.diagonal()[candidates]), negligible[candidates])
        if (scores := np.abs(away[candidates]) / least).min() >= 1:
            break
        weakest = candidates[scores.argmin()]
        along = covariance[weakest] / covariance[weakest, weakest]
        away, covariance = away - along * away[weakest], covariance - np.outer(along, covariance[weakest])
        free[weakest] = False
    return free


def check_geometry(found: Identified) -> None:
    """Raises Fault if the moves left the mount undetermined."""
    errors, poses = found.errors["mount"], tips(found.seen.robot, found.solution.prediction.joints)
    try:
        diagnosis.check_motion(se3.inverse(poses) if found.seen.fixed else poses, found.seen.fixed)
        diagnosis.check_certainty(float(np.linalg.norm(errors[3:])), float(np.linalg.norm(errors[:3])), None)
    except InputError as error:
        cause = str(error).rpartition(";")[0]
        raise Fault(f"{cause}; give a longer reach, or start with the target nearer and mid-image") from None
