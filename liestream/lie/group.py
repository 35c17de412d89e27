"""The operations that are the same on every group. Each group's module exports them as its own functions.

The definitions follow Solà, Deray and Atchuthan, A micro Lie theory for state estimation in robotics, 2018.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie.arrays import Array, as_floats, common_batch

Map = Callable[[ArrayLike], Array]

# What every group's module exports. Each hides its `__all__` from type checkers, which can read only a literal one.
EXPORTS = (
    "adjoint", "bracket", "combine", "distance", "exp", "hat", "interpolate", "inverse", "left_jacobian",
    "left_jacobian_inverse", "log", "mean", "right_jacobian", "right_jacobian_inverse", "vee",
)  # fmt: skip

_MEAN_ITERATIONS = 100
_MEAN_TOLERANCE = 1e-13


@dataclass(frozen=True, repr=False)
class Group:
    """A matrix group, given by its basic maps."""

    as_twists: Map
    as_elements: Map
    exp: Map
    log: Map
    hat: Map
    vee: Map
    inverse: Map
    left_jacobian: Map
    left_jacobian_inverse: Map

    def bracket(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The Lie bracket of two twists: vee(hat(x) hat(y) - hat(y) hat(x))."""
        first, second = self.hat(x), self.hat(y)
        return self.vee(_product(first, second) - second @ first)

    def right_jacobian(self, twist: ArrayLike) -> Array:
        """J such that exp(twist + d) = exp(twist) exp(J d) for a small d."""
        return self.left_jacobian(-self.as_twists(twist))

    def right_jacobian_inverse(self, twist: ArrayLike) -> Array:
        """The inverse of `right_jacobian`, for angles below a full turn."""
        return self.left_jacobian_inverse(-self.as_twists(twist))

    def combine(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The twist that moves as `y` and then `x` do: log(exp(x) exp(y)), in closed form."""
        return self.log(_product(self.exp(x), self.exp(y)))

    def distance(self, x: ArrayLike, y: ArrayLike) -> Array:
        """How far two twists differ: |log(exp(y) exp(-x))|, with radians and metres counted alike."""
        difference = self.combine(y, -self.as_twists(x))
        length: Array = np.sqrt((difference * difference).sum(axis=-1))
        return length

    def interpolate(self, a: ArrayLike, b: ArrayLike, fraction: ArrayLike) -> Array:
        """The element `fraction` of the way from `a` (0) to `b` (1) at a constant twist. Beyond them it goes on."""
        start, fractions = self.as_elements(a), as_floats(fraction, "fraction")
        step = self.log(_product(self.inverse(start), self.as_elements(b)))
        if fractions.ndim:
            common_batch(step.shape[:-1], fractions.shape)
        return start @ self.exp(fractions[..., None] * step)

    def mean(self, elements: ArrayLike, weights: ArrayLike | None = None) -> Array:
        """The bi-invariant mean M of `elements` X, over their first axis: sum w_i log(M^-1 X_i) = 0.

        It does not depend on the frames chosen, and is unique while the rotations lie within a quarter turn of some
        centre. `weights` has one number for each element, of any scale; an element of weight 0 is left out.
        """
        stack = self.as_elements(elements)
        if stack.ndim < 3 or len(stack) == 0:
            raise InputError(f"a mean needs a list of one or more matrices, not an array of shape {stack.shape}")
        shares = _shares(weights, len(stack))
        stack, shares = stack[shares != 0], shares[shares != 0]
        centre: Array = stack[np.argmax(shares)]
        for _ in range(_MEAN_ITERATIONS):
            step = np.tensordot(shares, self.log(self.inverse(centre) @ stack), axes=1)
            centre = centre @ self.exp(step)
            if not (np.abs(step) > _MEAN_TOLERANCE).any():
                break
        return centre


def _product(first: Array, second: Array) -> Array:
    if first.shape != second.shape:
        common_batch(first.shape[:-2], second.shape[:-2])
    return first @ second


def _shares(weights: ArrayLike | None, count: int) -> Array:
    values = np.ones(count) if weights is None else as_floats(weights, "weights")
    if values.shape != (count,):
        raise InputError(f"weights must be one number for each of the {count} elements, not shape {values.shape}")
    if (values < 0).any() or np.isinf(values).any() or not values.any():
        raise InputError(f"weights must be finite, not negative and not all zero, but are {values}")
    shares: Array = values / values.sum()
    return shares
