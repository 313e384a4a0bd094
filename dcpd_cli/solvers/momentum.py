"""Nesterov's momentum sequence."""

FIRST_ALPHA = 0.05


def next_momentum(alpha: float) -> tuple[float, float]:
    """The next α, and the weight β of the extrapolation."""
    following = ((alpha**4 + 4 * alpha**2) ** 0.5 - alpha**2) / 2
    return following, alpha * (1 - alpha) / (alpha**2 + following)
