"""How a matrix was rounded before it came here, as told by its entries."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Matrix

# Of √(PᵢᵢPⱼⱼ). Sums in float32 are off by several of its roundings.
FLOAT32_ERROR = 1e-6
MOST_DIGITS = 14
LARGEST_SMALL_INTEGER = 9999
MOST_SAMPLED = 100_000


@dataclass(frozen=True)
class Precision:
    name: str = "float64"
    relative: float = 0.0
    decimals: int | None = None
    digits: int | None = None

    def errors(self, entries: Array, scales: Array) -> Array:
        """The most that rounding can have moved these entries, whose √(PᵢᵢPⱼⱼ) are `scales`."""
        errors = self.relative * scales
        if self.decimals is not None:
            errors = np.maximum(errors, 0.5 * 10.0**-self.decimals)
        if self.digits is not None:
            errors = np.maximum(errors, 0.5 * 10.0 ** (_exponents(entries) + 1 - self.digits))
        return errors


@np.errstate(all="ignore")
def precision_of(P: Matrix) -> Precision:
    """Small whole numbers and short decimals are taken to be meant exactly."""
    entries = _sample(P)
    single = entries.astype(np.float32)
    # Whole numbers and short fractions are float32 too, but leave its last bits empty.
    if (single == entries).all() and (single.view(np.uint32) % 8).any():
        return Precision("float32", FLOAT32_ERROR)
    lengths = _significant_digits(entries)
    if not 0 < (digits := int(lengths.max(initial=0))) <= MOST_DIGITS:
        return Precision()
    places = lengths - 1 - _exponents(entries)
    decimals = int(places.max())
    if digits < (2 if decimals >= 2 else 3) or (decimals <= 0 and np.median(entries) <= LARGEST_SMALL_INTEGER):
        return Precision()
    # In print, float32 shows as entries that all lie on its grid, though some have more digits than it resolves.
    units = 10.0**-places
    if (np.abs(single - entries) <= 0.501 * units).all() and (np.spacing(single) > units).any():
        return Precision("float32", FLOAT32_ERROR, decimals)
    # With a fixed number of decimals, most entries end at the last of them, and so do the longest.
    is_last = (places == decimals) & (decimals >= 0)
    name = f"{decimals} decimals" if is_last.mean() > 0.5 and is_last[lengths == digits].any() else f"{digits} digits"
    return Precision(name, decimals=decimals, digits=None if is_last[lengths == digits].all() else digits)


def _sample(P: Matrix) -> Array:
    """Magnitudes that are not zero."""
    stored = P.data if sparse.issparse(P) else P.ravel(order="K")
    if stored.size > MOST_SAMPLED:
        stored = np.append(stored[np.random.default_rng(0).integers(stored.size, size=MOST_SAMPLED)], P.diagonal())
    magnitudes: Array = np.abs(stored[stored != 0])
    return magnitudes


def _exponents(entries: Array) -> Array:
    with np.errstate(divide="ignore"):
        exponents: Array = np.floor(np.log10(np.abs(entries)) + 1e-13)
    return exponents


def _significant_digits(entries: Array) -> Array:
    """One more than `MOST_DIGITS` where there are more."""
    mantissas = entries / 10.0 ** _exponents(entries)
    lengths = np.full(entries.size, MOST_DIGITS + 1.0)
    for digits in range(MOST_DIGITS, 0, -1):
        lengths[np.abs(mantissas - mantissas.round(digits - 1)) <= 1e-15 * mantissas] = digits
    return lengths
