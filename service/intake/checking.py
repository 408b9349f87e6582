"""Checking a submitted document against the schema, a tenant's datasets and the server's limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from proxserve.errors import quote, refusal
from proxserve.runtime.settings import Network
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.arrays.operands import Context, Operand
from proxserve.schema.base import Parsed, Reply, parse
from proxserve.schema.jobs.results import Plan
from proxserve.schema.jobs.submission import Submission, misfit_of_factors, misfit_of_start
from proxserve.schema.limits import Limits
from proxserve.solver.planning.memory import estimated_bytes, require_memory
from proxserve.solver.planning.planner import make_plan
from proxserve.store.arrays import StoredArray
from proxserve.store.dataset_record import DatasetRecord
from proxserve.store.references import operand_for, program_in, select
from proxserve.store.store import TenantStore
from service.intake.sizes import check_declared
from service.webhooks.targets import RefusedTarget, check_submitted

HEAVY_BYTES = 64 * 2**20


class TooHeavy(Exception):
    """A small request is about large arrays, so it must wait for a turn at heavy work. Nothing is stored yet."""


class Taken(NamedTuple):
    """What came of a request's body."""

    content: Reply | bytes
    """A model, or its JSON."""
    record_id: str | None = None
    """Of the job or batch that it made."""
    is_active: bool = True
    is_replay: bool = False

    def reply(self) -> bytes:
        """Written only on demand: a request that waits is answered with a later state."""
        return self.content if isinstance(self.content, bytes) else self.content.model_dump_json().encode()


Work = Callable[..., Taken]
"""A module's function of an `Intake`, the document, and keywords that JSON can carry."""


@dataclass(frozen=True)
class Checked:
    document: dict[str, Any]
    submission: Submission
    plan: Plan
    warm_start: dict[str, StoredArray]
    """By the `solver` field that each array stands in for."""


class Intake:
    """For one request, which reads each dataset's record once."""

    def __init__(
        self, store: TenantStore, limits: Limits, webhook_networks: Sequence[Network] = (), is_light: bool = False
    ) -> None:
        self.is_light = is_light
        self.store, self.limits, self._webhook_networks = store, limits, webhook_networks
        self._datasets: dict[str, DatasetRecord] = {}

    def weigh(self, size: int) -> None:
        """Before work on this many bytes."""
        if self.is_light and size > HEAVY_BYTES:
            raise TooHeavy

    def parse(self, model: type[Parsed], document: Any) -> Parsed:
        """Its arrays may refer to datasets. Raises `InvalidInput`."""
        context = Context(self._resolve, self.limits.max_dimension, lambda name: program_in(self._dataset(name)))
        self.weigh(check_declared(document, context, self.limits))
        return parse(model, document, context)

    def check(self, document: Any) -> Checked:
        """Raises `InvalidInput`. Stores nothing."""
        try:
            submission = self.parse(Submission, document)
            self._check_webhook(submission)
            estimate = estimated_bytes(submission.problem, submission.solver)
            require_memory(estimate, self.limits.max_memory_bytes, "problem")
            self.weigh(estimate)
            warm_start = _warm_start(self.store, submission)
            starts = {
                field: operand_for(self.store.arrays, array) for field, array in warm_start.items() if "." not in field
            }
            plan = make_plan(submission.problem, submission.solver.model_copy(update=starts), self.limits)
        except FileNotFoundError:
            raise refusal("a dataset was deleted while the request was being checked", "problem") from None
        plan.estimated_memory_bytes = estimate
        return Checked(document, submission, plan, warm_start)

    def _resolve(self, reference: DatasetReference) -> Operand:
        return operand_for(self.store.arrays, select(self._dataset(reference.dataset), reference))

    def _dataset(self, dataset_id: str) -> DatasetRecord:
        if (dataset := self._datasets.get(dataset_id)) is None:
            if (dataset := self.store.find_dataset(dataset_id)) is None:
                raise refusal(f"there is no dataset {quote(dataset_id)}", "dataset")
            self.store.datasets.use(dataset)
            self._datasets[dataset_id] = dataset
        return dataset

    def _check_webhook(self, submission: Submission) -> None:
        if submission.webhook is not None:
            try:
                check_submitted(submission.webhook.url, self._webhook_networks)
            except RefusedTarget as error:
                raise refusal(str(error), "webhook", "url") from None


def _warm_start(store: TenantStore, submission: Submission) -> dict[str, StoredArray]:
    if submission.warm_start is None:
        return {}
    solution = store.jobs.solution(submission.warm_start)
    if solution is None:
        job = store.jobs.get(submission.warm_start)
        cause = f"that job is {job.status} and has no solution" if job else "there is no such job"
        raise refusal(f"cannot start from {quote(submission.warm_start)}: {cause}", "warm_start")
    if "U" in solution.arrays:
        factors = {f"factors0.{name}": solution.arrays[name] for name in ("U", "s", "Vt")}
        if misfit := misfit_of_factors(submission.problem, *(array.shape for array in factors.values())):
            raise refusal(f"that job's solution {misfit}", "warm_start")
        return factors if solution.arrays["s"].entries else {}
    x, dual = solution.arrays["x"], solution.arrays.get("dual")
    if misfit := misfit_of_start(submission.problem, x.shape):
        raise refusal(f"that job's solution {misfit}", "warm_start")
    has_own_dual = submission.solver.dual0 is not None
    return {"x0": x} if dual is None or not dual.entries or has_own_dual else {"x0": x, "dual0": dual}
