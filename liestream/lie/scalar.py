"""The kernels of SO(3) on plain floats. For a single element, NumPy's call overhead would dwarf the arithmetic."""

import math

Rows = list[list[float]]


def quadratic(x: float, y: float, z: float, a: float, b: float) -> tuple[float, ...]:
    """The nine entries, row by row, of I + a W + b W W, where W is the hat of (x, y, z)."""
    ax, ay, az = a * x, a * y, a * z
    bx, by = b * x, b * y
    xx, yy, zz, xy, xz, yz = bx * x, by * y, b * z * z, bx * y, bx * z, by * z
    return 1.0 - yy - zz, xy - az, xz + ay, xy + az, 1.0 - xx - zz, yz - ax, xz - ay, yz + ax, 1.0 - xx - yy


def quadratic_times(
    x: float, y: float, z: float, a: float, b: float, u: float, v: float, w: float
) -> tuple[float, float, float]:
    """`quadratic(x, y, z, a, b)` times the vector (u, v, w)."""
    p, q, r = y * w - z * v, z * u - x * w, x * v - y * u
    return u + a * p + b * (y * r - z * q), v + a * q + b * (z * p - x * r), w + a * r + b * (x * q - y * p)


def rotation_vector(rows: Rows) -> tuple[float, float, float]:
    """The log of the rotation in the upper left of `rows`."""
    r0, r1, r2 = rows[0], rows[1], rows[2]
    xx, yy, zz = r0[0], r1[1], r2[2]
    trace = xx + yy + zz
    # The quaternion times its largest component, which stays far from zero at every angle.
    if trace >= xx and trace >= yy and trace >= zz:
        x, y, z, w = r2[1] - r1[2], r0[2] - r2[0], r1[0] - r0[1], 1.0 + trace
    elif xx >= yy and xx >= zz:
        x, y, z, w = 1.0 + 2.0 * xx - trace, r0[1] + r1[0], r0[2] + r2[0], r2[1] - r1[2]
    elif yy >= zz:
        x, y, z, w = r0[1] + r1[0], 1.0 + 2.0 * yy - trace, r1[2] + r2[1], r0[2] - r2[0]
    else:
        x, y, z, w = r0[2] + r2[0], r1[2] + r2[1], 1.0 + 2.0 * zz - trace, r1[0] - r0[1]
    length = math.hypot(x, y, z)
    if length == 0.0:
        return 0.0, 0.0, 0.0
    scale = (-2.0 if w < 0.0 else 2.0) * math.atan2(length, abs(w)) / length
    return scale * x, scale * y, scale * z
