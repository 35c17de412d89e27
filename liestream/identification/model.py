"""The pixels that a cell would have shown, for a whole run at once, and their derivatives by all its unknowns.

    geared = play(angles, backlash)
    links = window * spring * geared + zeros
    time = stamp - stamp_offset - (1 - trust) departures + readout (row / (height - 1) - 1/2)
    pixel = focal_scale f project(camera_from_target(links(time)) target_scale point)

`spring` is the links' resonance as a linear filter, and `window` a weighted mean over the instants around the exposure.
Its weights are unknown, since neither the exposure nor how a finder weighs a streak is known, and a wrong blur would
pass for a wrong resonance. It is symmetric, so only the spring shifts the phase.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.ndimage import convolve1d

from liestream.identification.geometry import Geometry
from liestream.identification.observations import Observations
from liestream.lie import se3
from liestream.messages import Array
from liestream.vision.projection import normalise

Complex = NDArray[np.complex128]

_PADDING = 2.0  # s, in which a vibration dies away before the transform wraps it round
_TAPS, _TAP_SPACING = 7, 0.005  # on each side of the window; s
_DIFFERENCE = 1e-6  # the step of a numerical derivative


class Unknown(NamedTuple):
    """Its value in a perfect cell, its prior's standard deviation, its bounds, and its size (None: one a joint)."""

    neutral: float
    spread: float
    low: float
    high: float
    size: int | None = 1


UNKNOWNS = {
    "mount": Unknown(0, 1, -np.inf, np.inf, 6),  # steps from the present poses
    "anchor": Unknown(0, 1, -np.inf, np.inf, 6),
    "target_scale": Unknown(1, 1, 0.1, 10),
    "focal_scale": Unknown(1, 0.1, 0.25, 4),
    "stamp_offset": Unknown(0, 1, -1, 1),
    "readout": Unknown(0, 0.03, -0.2, 0.2),
    "trust": Unknown(1, 1, 0, 1, 2),  # the share of the stamps' drift, and of their jitter, that is true
    "window": Unknown(0, 0.5, 0, 1, _TAPS),  # the weight of each pair of taps; the middle has the rest
    "ring": Unknown(0, 1, 0, 1),  # the period of the resonance, or 0 if the links are stiff
    "damping": Unknown(0.1, 0.3, 0.005, 0.7),
    "backlash": Unknown(0, 0.03, 0, 0.2, None),
    "slack": Unknown(0, 1, -1, 1, None),  # where within its play a link starts
    "zeros": Unknown(0, 0.03, -0.5, 0.5, None),
}


@cache
def layout(dof: int) -> dict[str, slice]:
    """Each unknown's place in a vector of all."""
    ends = np.cumsum([unknown.size or dof for unknown in UNKNOWNS.values()]).tolist()
    return {name: slice(start, end) for name, start, end in zip(UNKNOWNS, [0, *ends], ends, strict=False)}


def column(dof: int, attribute: str) -> Array:
    """One attribute of every `Unknown`, as such a vector."""
    return np.concatenate([np.full(each.size or dof, getattr(each, attribute), float) for each in UNKNOWNS.values()])


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values of the unknowns of an arm with `dof` joints."""

    dof: int
    mount: Array
    anchor: Array
    values: Array

    def __getitem__(self, name: str) -> Array:
        return self.values[layout(self.dof)[name]]

    def number(self, name: str) -> float:
        """An unknown of one number."""
        return float(self[name][0])

    def having(self, **changes: ArrayLike) -> Self:
        """With other values for some unknowns."""
        values = self.values.copy()
        for name, value in changes.items():
            values[layout(self.dof)[name]] = value
        return replace(self, values=values)

    def moved(self, step: Array) -> Self:
        """After a step, which ends at the bounds."""
        values = np.clip(self.values + step, column(self.dof, "low"), column(self.dof, "high"))
        values[:12] = 0
        mount, anchor = self.mount @ se3.exp(step[:6]), self.anchor @ se3.exp(step[6:12])
        return replace(self, mount=mount, anchor=anchor, values=values)

    def geometry(self, seen: Observations) -> Geometry:
        """The rigid part of the model."""
        return Geometry(seen.robot, seen.fixed, self.mount, self.anchor, seen.points * self["target_scale"])


class Prediction:
    """The model at one estimate. `errors` are the N x 2P pixels as seen less as predicted, without distortion."""

    def __init__(self, seen: Observations, estimate: Estimate) -> None:
        self._seen, self._estimate, self._step = seen, estimate, float(seen.times[1] - seen.times[0])
        self._rows = seen.pixels[..., 1] / (seen.intrinsics.height - 1) - 0.5
        self.exposed = seen.stamps - estimate["stamp_offset"] - seen.departures @ (1 - estimate["trust"])
        places = (self.exposed[:, None] + estimate["readout"] * self._rows - seen.times[0]) / self._step
        self._before = np.clip(places.astype(int), 0, len(seen.times) - 2)
        self._fraction = np.clip(places - self._before, 0, 1)[..., None]

        self._geared = play(seen.angles, np.maximum(estimate["backlash"], 1e-9), estimate["slack"])
        self._size = fft.next_fast_len(len(seen.times) + round(_PADDING / self._step), real=True)
        self._hertz, self._moves = fft.rfftfreq(self._size, self._step), self._spectrum(self._geared)
        self._stride = round(_TAP_SPACING / self._step)
        self._sprung = self._geared + self._deflection(self._moves, estimate)
        self._links = self._blurred(self._sprung) + estimate["zeros"]
        at_corners = self._sampled(self._links)
        self.joints = at_corners.mean(axis=1)
        rays, by_cell, by_joint = estimate.geometry(seen).linearised(self.joints)
        self._focal = np.array([seen.intrinsics.fx, seen.intrinsics.fy]) * estimate["focal_scale"]
        self._by_cell, self._by_joint = by_cell * self._focal[:, None], by_joint * self._focal[:, None]
        self._measured = self._rays(estimate.number("focal_scale"))
        # The rows of one frame are so close in time that the arm's motion between them is linear.
        shear = self._shift(at_corners - self.joints[:, None])
        self.errors: Array = ((self._measured - rays) * self._focal - shear).reshape(len(seen), -1)

    def jacobian(self) -> Array:
        """N x 2P x unknowns: how each unknown lowers the errors."""
        estimate, scale = self._estimate, self._estimate.number("focal_scale")
        by_time = self._shift(self._sampled(np.gradient(self._links, self._step, axis=0)))[..., None]
        by_play, by_slack = play_derivatives(self._geared, estimate["backlash"], estimate["slack"])
        by_play = self._blurred(by_play + self._deflection(self._spectrum(by_play), estimate))
        lower = (self._measured - self._rays(scale + 1e-3)) / 1e-3 * self._focal
        parts = {
            "mount": self._by_cell[..., :6],
            "anchor": self._by_cell[..., 6:12],
            "target_scale": self._by_cell[..., 12:] / estimate["target_scale"],
            "focal_scale": (lower - self.errors.reshape(lower.shape) / scale)[..., None],
            "stamp_offset": -by_time,
            "readout": by_time * self._rows[..., None, None],
            "trust": by_time * self._seen.departures[:, None, None],
            "window": self._by_window(self._sprung),
            "backlash": self._by_joint * self._sampled(by_play)[:, :, None],
            "slack": self._by_joint * self._sampled(by_slack)[:, :, None],
            "zeros": self._by_joint,
        }
        for name in ("ring", "damping"):
            other = self._deflection(self._moves, estimate.having(**{name: estimate[name] + _DIFFERENCE}))
            change = self._blurred(self._geared + other - self._sprung) if estimate["ring"] else 0 * other
            parts[name] = self._shift(self._sampled(change))[..., None] / _DIFFERENCE
        return np.concatenate([parts[name] for name in UNKNOWNS], axis=-1).reshape(*self.errors.shape, -1)

    def with_ring(self, ring: float) -> tuple[Array, Array]:
        """To first order, the errors with another resonance, and their `jacobian` by the window."""
        sprung = self._geared + self._deflection(self._moves, self._estimate.having(ring=ring))
        change = self._shift(self._sampled(self._blurred(sprung - self._sprung))).reshape(self.errors.shape)
        return self.errors - change, self._by_window(sprung).reshape(*self.errors.shape, -1)

    def _spectrum(self, values: Array) -> Complex:
        """Of the steps between the values, which are zero at both ends."""
        return np.asarray(fft.rfft(np.diff(values, axis=0, prepend=values[:1]), self._size, axis=0))

    def _deflection(self, moves: Complex, estimate: Estimate) -> Array:
        """The links less their gears, which is u² / (1 + 2 i damping u - u²) of them at u times the resonance."""
        if not estimate["ring"]:
            return np.zeros_like(self._geared)
        ratio = self._hertz[1:] * estimate["ring"]
        gain = ratio**2 / (1 + 2j * estimate["damping"] * ratio - ratio**2)
        summed = np.append(0, gain / (1 - np.exp(-2j * np.pi * self._hertz[1:] * self._step)))
        return np.asarray(fft.irfft(moves * summed[:, None], self._size, axis=0)[: len(self._geared)])

    def _blurred(self, values: Array) -> Array:
        sides, kernel = self._estimate["window"] / 2, np.zeros(2 * _TAPS * self._stride + 1)
        kernel[:: self._stride] = [*sides[::-1], 1 - 2 * sides.sum(), *sides]
        return np.asarray(convolve1d(values, kernel, axis=0, mode="nearest"))

    def _by_window(self, sprung: Array) -> Array:
        reach = _TAPS * self._stride
        padded = np.pad(sprung, ((reach, reach), (0, 0)), mode="edge")
        shifts = range(self._stride, reach + 1, self._stride)
        pairs = ((padded[reach + k :][: len(sprung)] + padded[reach - k :][: len(sprung)]) / 2 for k in shifts)
        return np.asarray(self._by_joint @ np.stack([self._sampled(pair - sprung) for pair in pairs], axis=-1))

    def _sampled(self, values: Array) -> Array:
        """N x P x dof: at the instant of each point's row."""
        before = values.take(self._before, axis=0)
        return np.asarray(before + (values.take(self._before + 1, axis=0) - before) * self._fraction)

    def _shift(self, angles: Array) -> Array:
        return np.asarray(np.einsum("npaj,npj->npa", self._by_joint, angles))

    def _rays(self, focal_scale: float) -> Array:
        lens, pixels = self._seen.intrinsics, self._seen.pixels
        return normalise(pixels, replace(lens, fx=lens.fx * focal_scale, fy=lens.fy * focal_scale)).reshape(
            pixels.shape
        )


def play(angles: Array, backlash: Array, slack: Array) -> Array:
    """geared[k] = clip(geared[k - 1], angles[k] -+ backlash / 2), starting at angles[0] + slack backlash / 2.

    One clip after another is again a clip, so a prefix scan does all M rows in log M passes.
    """
    low, high, span = angles - backlash / 2, angles + backlash / 2, 1
    while span < len(angles):
        low[span:], high[span:] = (np.minimum(np.maximum(end[:-span], low[span:]), high[span:]) for end in (low, high))
        span *= 2
    return np.asarray(np.clip(angles[0] + slack * backlash / 2, low, high))


def play_derivatives(geared: Array, backlash: Array, slack: Array) -> tuple[Array, Array]:
    """By the backlash and by the slack. A link stays where the flank that last pushed it left it."""
    pushed = np.diff(geared, axis=0, prepend=geared[:1])
    last = np.maximum.accumulate(np.where(pushed != 0, np.arange(len(geared))[:, None], 0), axis=0)
    flank = -np.sign(np.take_along_axis(pushed, last, axis=0))
    return np.where(last > 0, flank, slack) / 2, np.where(last > 0, 0, backlash / 2)
