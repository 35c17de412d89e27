"""The minimum-jerk trajectory from any state to rest at zero."""

State = tuple[float, float, float]  # position, velocity, acceleration

REST: State = (0.0, 0.0, 0.0)

# The peak acceleration of a quintic of duration 1 that starts with a unit position, or with a unit velocity.
PEAK_FOR_POSITION, PEAK_FOR_VELOCITY = 5.7736, 3.9403


class Quintic:
    """Starts at time 0 with position `p`, velocity `v` and acceleration `a`, and is zero from `duration` on.

    Of all such curves, the quintic has the least integral of squared jerk (Flash and Hogan, J. Neuroscience, 1985).
    """

    __slots__ = ("coefficients", "duration")

    def __init__(self, p: float, v: float, a: float, duration: float) -> None:
        r = 1.0 / duration
        self.duration = duration
        self.coefficients = (
            p,
            v,
            0.5 * a,
            -r * (1.5 * a + r * (6.0 * v + r * 10.0 * p)),
            r * r * (1.5 * a + r * (8.0 * v + r * 15.0 * p)),
            -r * r * r * (0.5 * a + r * (3.0 * v + r * 6.0 * p)),
        )

    def position(self, t: float) -> float:
        if t >= self.duration:
            return 0.0
        c0, c1, c2, c3, c4, c5 = self.coefficients
        return c0 + t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5))))

    def state(self, t: float) -> State:
        if t >= self.duration:
            return REST
        _, c1, c2, c3, c4, c5 = self.coefficients
        return (
            self.position(t),
            c1 + t * (2.0 * c2 + t * (3.0 * c3 + t * (4.0 * c4 + t * 5.0 * c5))),
            2.0 * c2 + t * (6.0 * c3 + t * (12.0 * c4 + t * 20.0 * c5)),
        )
