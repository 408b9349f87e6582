"""Refusals in the words of `proxserve.solve`.

A server knows an array only as the list or the upload that it became, and words its faults in those terms.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from proxserve.arrays import MOST_SPARSE_ENTRIES
from proxserve.client.errors import Refused
from proxserve.errors import Fault, InvalidInput, Place, refusal, within
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.arrays.operands import Context, Operand
from proxserve.schema.base import MOST_FAULTS, Request, parse
from proxserve.schema.jobs.predictions import PredictionRequest
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.schema.jobs.submission import Submission

_ON_THE_SERVER = "only the server can tell"


def reworded(faults: tuple[Fault, ...], document: Mapping[str, Any]) -> Refused:
    """The server decides, since it may be of another release. The check here only rewords what that refused."""
    own = [fault for fault in _checked(document) if fault.detail != _ON_THE_SERVER]
    agrees = any(_are_related(ours.pointer, theirs.pointer) for ours in own for theirs in faults)
    return Refused(ProblemDetails.of_refusal(InvalidInput(*(own[:MOST_FAULTS] if agrees else faults))))


def _checked(document: Mapping[str, Any]) -> Iterator[Fault]:
    model: type[Request] = Submission if document.keys() & {"problem", "jobs"} else PredictionRequest
    jobs: list[tuple[Place, Any]] = [(("jobs", index), job) for index, job in enumerate(document.get("jobs", ()))]
    for place, part in jobs or [((), document)]:
        try:
            with within(*place):
                parse(model, part, Context(_unresolved, MOST_SPARSE_ENTRIES))
        except InvalidInput as error:
            yield from error.errors
        except MemoryError:
            return


def _unresolved(reference: DatasetReference) -> Operand:
    raise refusal(_ON_THE_SERVER)


def _are_related(first: str, second: str) -> bool:
    return all(step == other for step, other in zip(first.split("/"), second.split("/"), strict=False))
