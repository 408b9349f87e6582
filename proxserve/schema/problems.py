"""The problem kinds. A model that validates is a problem that can be solved."""

from proxserve.schema.base import by_tag
from proxserve.schema.composites import Composite, Prox
from proxserve.schema.programs import QuadraticProgram
from proxserve.schema.regressions import Lasso, LeastSquares

Problem = LeastSquares | Lasso | Composite | Prox | QuadraticProgram
KINDS: dict[str, type[Problem]] = by_tag(Problem, "kind")
