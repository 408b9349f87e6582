"""The problem kinds. A model that validates is a problem that can be solved."""

from proxserve.schema.base import by_tag
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.schema.kinds.composites import Composite, Prox
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.programs import QuadraticProgram
from proxserve.schema.kinds.regressions import Lasso, LeastSquares

Problem = LeastSquares | Lasso | Composite | Prox | QuadraticProgram | Glm | MatrixCompletion
KINDS: dict[str, type[Problem]] = by_tag(Problem, "kind")
