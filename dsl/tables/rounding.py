"""How finely numbers were written, which says how near a sum must come and how easily it could do so by chance."""

import numpy as np

_FINEST = 12  # significant digits; the rest is the noise of arithmetic


def last_place(values: np.ndarray) -> np.ndarray:
    """The value of each number's last decimal place: 0.01 for 4.75, and 1 for any whole number."""
    size = np.abs(values)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = size[..., None] * 10.0 ** np.arange(2 * _FINEST)
        is_whole = (np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled) & (scaled < 10.0**_FINEST)
    return np.where(is_whole.any(-1), 10.0 ** -is_whole.argmax(-1), size * 10.0**-_FINEST)


def column_place(values: np.ndarray) -> float:
    """The last decimal place that any of the numbers uses, judged from at most 1,000 of them."""
    return float(last_place(values.ravel()[:1000]).min())


def common_step(values: np.ndarray) -> float:
    """The greatest number of which all are multiples: 50 for 100, 250 and 300."""
    values = values.ravel()[:1000]
    place = column_place(values)
    if not np.abs(values).max() < 1e15 * place:
        return place
    return place * max(int(np.gcd.reduce(np.rint(values / place).astype(np.int64))), 1)
