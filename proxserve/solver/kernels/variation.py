"""Total variation: exactly on a line, and by iteration on an image."""

import math

from proxserve.arrays import Array
from proxserve.solver.kernels.compile import helper, kernel
from proxserve.solver.kernels.types import BY_ROWS, FLAG, OUT_MATRIX, OUT_VECTOR, REAL, VECTOR


@kernel(VECTOR, VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_MATRIX)
def denoise_line(signal: Array, thresholds: Array, x: Array, ceilings: Array, knots: Array) -> None:
    """argmin ½‖x − signal‖² + Σ thresholdsᵢ|xᵢ₊₁ − xᵢ|, by Johnson's dynamic programme.

    The derivative of the least cost so far, as a function of the latest x, is piecewise linear: `knots` is a
    double-ended queue of (place, change of slope). Each point clips it to ±threshold, which adds one knot at either
    end and removes those outside. So the work is linear in the worst case.
    """
    size = signal.size
    left, right, bound = size, size - 1, 0.0
    for k in range(size):
        threshold = thresholds[k] if k < size - 1 else 0.0
        place, height, slope = signal[k], -bound, 1.0
        while left <= right:
            ahead = height + slope * (knots[left, 0] - place)
            if ahead > -threshold:
                break
            place, height, slope = knots[left, 0], ahead, slope + knots[left, 1]
            left += 1
        x[k] = place - (threshold + height) / slope
        left -= 1
        knots[left, 0], knots[left, 1] = x[k], slope

        place, height, slope = signal[k], bound, 1.0
        while left < right:
            ahead = height + slope * (knots[right, 0] - place)
            if ahead < threshold:
                break
            place, height, slope = knots[right, 0], ahead, slope - knots[right, 1]
            right -= 1
        ceilings[k] = max(place + (threshold - height) / slope, x[k])
        right += 1
        knots[right, 0], knots[right, 1] = ceilings[k], -slope
        bound = threshold
    for k in range(size - 2, -1, -1):
        x[k] = min(max(x[k + 1], x[k]), ceilings[k])


@helper
def _row_costs(here: Array, below: Array, down: Array, across: Array, isotropic: bool) -> tuple[float, float]:
    """One row's variation, and the product of its differences with the multipliers."""
    variation = product = 0.0
    for j in range(here.size - 1):
        a, b = below[j] - here[j], here[j + 1] - here[j]
        variation += math.sqrt(a * a + b * b) if isotropic else abs(a) + abs(b)
        product += a * down[j] + b * across[j]
    a = below[-1] - here[-1]
    return variation + abs(a), product + a * down[-1]


@helper
def _ascend(here: Array, below: Array, down: Array, across: Array, step: float, most: float, isotropic: bool) -> None:
    if isotropic:
        for j in range(here.size - 1):
            a, b = down[j] + step * (below[j] - here[j]), across[j] + step * (here[j + 1] - here[j])
            shrink = most / math.sqrt(max(a * a + b * b, most * most))
            down[j], across[j] = a * shrink, b * shrink
    else:
        for j in range(here.size - 1):
            down[j] = min(max(down[j] + step * (below[j] - here[j]), -most), most)
            across[j] = min(max(across[j] + step * (here[j + 1] - here[j]), -most), most)
    down[-1] = min(max(down[-1] + step * (below[-1] - here[-1]), -most), most)


@kernel(BY_ROWS, REAL, FLAG, REAL, REAL, REAL, REAL, BY_ROWS, *4 * [OUT_MATRIX], OUT_VECTOR)
def denoise_image_step(
    image: Array,
    weight: float,
    isotropic: bool,
    lower: float,
    upper: float,
    step: float,
    momentum: float,
    x: Array,
    moved: Array,
    leading: Array,
    down: Array,
    across: Array,
    target: Array,
) -> tuple[float, float, float]:
    """One Chambolle–Pock iteration for ½‖x − image‖² + weight·TV(x) within bounds, in one pass over the rows.

    Writes `moved`, and updates the extrapolated point `leading` and the multipliers `down` and `across`.
    Returns the two parts of the objective at `moved`, and the duality gap.
    """
    rows, columns = image.shape
    fit = variation = gap = 0.0
    share = step / (1 + step)
    for i in range(rows + 1):
        if i < rows:
            _ascend(leading[i], leading[min(i + 1, rows - 1)], down[i], across[i], 1 / (8 * step), weight, isotropic)
            # The last row of `down` stays zero, so it serves as the row above the first.
            given, above, below, right = image[i], down[i - 1 if i else rows - 1], down[i], across[i]
            target[0] = given[0] + below[0] - above[0] + right[0]
            for j in range(columns - 1):
                target[j + 1] = given[j + 1] + below[j + 1] - above[j + 1] + right[j + 1] - right[j]
            old, new, ahead = x[i], moved[i], leading[i]
            for j in range(columns):
                value = min(max(old[j] + share * (target[j] - old[j]), lower), upper)
                best = min(max(target[j], lower), upper)
                new[j], ahead[j] = value, value + momentum * (value - old[j])
                fit += (value - given[j]) ** 2
                gap += (value - best) * (0.5 * (value - best) + (best - target[j]))
        if i:
            costs = _row_costs(moved[i - 1], moved[min(i, rows - 1)], down[i - 1], across[i - 1], isotropic)
            variation += costs[0]
            gap += weight * costs[0] - costs[1]
    return 0.5 * fit, weight * variation, gap
