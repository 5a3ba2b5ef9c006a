"""How far to go along a step, from the slope at many lengths, which one message carries."""

from collections.abc import Callable

import numpy as np

#: The lengths to try where all cost as much as one, and where each costs a pass over the terms.
FINE = np.concatenate([[0.0], np.geomspace(1e-5, 1, 254), [2.0]])
COARSE, ENDS = np.array([0.0, 0.5, 1.0, 2.0]), np.array([0.0, 1.0])
#: Where the first two have the length 1.
_WHOLE = -2
#: A length is good enough if its slope is within this share of the first.
_FLAT = 0.1
#: A bracket is tried again at closer lengths so often at most, and at no fewer than so many.
_ZOOMS, _FEWEST = 12, 8
#: The whole step is taken for the root itself if its slope is within this share of the first,
#: or for a smooth function within the second.
_EXACT, _SMOOTH = 1e-10, 0.03


def flat(opening: float, closing: float) -> bool:
    """Whether the slopes of a smooth function at both ends show that the whole step will do."""
    return bool(abs(closing) < -_SMOOTH * opening)


def length(
    slopes: Callable[[np.ndarray], np.ndarray], shares: np.ndarray, *, exact_end: bool
) -> tuple[float, float]:
    """A share of the step near the root of a rising slope, and the slope at 0.

    With an `exact_end`, the whole step lands on kinks, and is taken if it is nearly as good.
    """
    values = slopes(shares)
    opening, closing = values[0], values[_WHOLE]
    if not opening < 0:
        return float(opening >= 0), opening
    if shares is COARSE and flat(opening, closing):
        return 1.0, opening
    # The slope at the far end of each stretch bounds the change along it.
    descends = (bounds := (shares[1:] - shares[:-1]) * values[1:])[:-1].sum() < 0
    # Far from the optimum, a loss that flattens makes the whole step too short.
    longer = exact_end and descends and closing + values[-1] < _FLAT * opening
    if values[-1] < 0 or (longer and bounds.sum() < 0):
        return shares[-1], opening
    if descends and (
        closing <= -_FLAT * opening if exact_end else abs(closing) <= -_EXACT * opening
    ):
        return 1.0, opening
    for zoom in range(_ZOOMS):
        at = int(np.argmin(values < 0)) if not values[-1] < 0 else len(values) - 1
        (low, high), (falling, rising) = shares[max(at, 1) - 1 :][:2], values[max(at, 1) - 1 :][:2]
        # With high ≤ 2·low, the chord's root cannot lose what the way to `low` has gained.
        if low > 0 and high <= 2 * low and (zoom or rising - falling <= -opening):
            root = falling / (falling - rising) if falling < 0 <= rising else float(rising < 0)
            return low + (high - low) * root, opening
        count = max(len(shares), _FEWEST)
        shares = np.linspace(low, high, count) if low else np.append(0.0, high * _halves(count))
        values = slopes(shares)
    return low, opening


def _halves(count: int) -> np.ndarray:
    return np.geomspace(max(0.5 ** (count - 2), 1e-8), 1, count - 1)
