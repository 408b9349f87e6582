"""Solutions as records hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxserve.schema.jobs.solutions import flattened, nested
from proxserve.store.arrays import Arrays
from proxserve.store.records import StoredSolution


def save_solution(arrays: Arrays, owner: str, solution: Mapping[str, Any]) -> StoredSolution:
    stored, others = StoredSolution(arrays={}), {}
    for name, value in flattened(solution):
        if isinstance(value, np.ndarray):
            stored.arrays[name] = arrays.save(owner, value, value.dtype.type)
        elif name in ("intercept", "feature_names"):
            setattr(stored, name, value)
        else:
            others[name] = value
    stored.others = arrays.save_json(owner, others) if others else None
    return stored


def load_solution(arrays: Arrays, stored: StoredSolution) -> dict[str, Any]:
    """With NumPy arrays for the lists of numbers."""
    fields = {name: arrays.load(array) for name, array in stored.arrays.items()}
    fields |= stored.model_dump(include={"intercept", "feature_names"}, exclude_none=True)
    return nested((fields | (arrays.load_json(stored.others) if stored.others else {})).items())
