"""What a plan says of a path and of cross-validation."""

from collections.abc import Iterator

from proxserve.schema.kinds.strengths import Tunable


def describe_selection(problem: Tunable) -> Iterator[str]:
    if problem.has_path:
        yield "The path runs from the largest λ down, each from the last solution, and each is checked by itself."
    if problem.cv is not None:
        yield "Each fold then refits the path, scaling and centring included, with λ times its share of the weight."
