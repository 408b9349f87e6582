"""The methods, and what each asks of the options."""

from collections.abc import Callable, Iterator
from typing import get_args

from proxserve.errors import quote, refusal
from proxserve.schema.jobs.options import Alias, Method, Rule, SolverOptions
from proxserve.schema.limits import Limits

METHODS: dict[Method, str] = {
    "closed_form": "One prox, which the rules give without iterating.",
    "coordinate_descent": "Block coordinate descent on working sets, with Newton steps once the signs settle.",
    "proximal_newton": "Newton steps on a working set, each by coordinate descent, with a line search.",
    "factored_descent": "For matrix completion: conjugate gradients on the factors, between revisions of the rank.",
    "proximal_gradient": "x⁺ = prox_{tg}(x − t∇f(x)).",
    "fista": "The proximal gradient step from y = x_k + β_k(x_k − x_{k−1}).",
    "proximal_point": "x⁺ = prox_{tF}(x): iterative refinement on a quadratic, backward Euler on a smooth F.",
    "subgradient": "x⁺ = x − t_k g for a g in ∂F(x), projected onto the sets; it returns the best point seen.",
    "admm": "Alternating directions, equilibrated, with cached factorisations and an adaptive penalty.",
    "primal_dual": "Chambolle and Pock's iteration, preconditioned and restarted. It needs only products.",
    "proximal_interior_point": "The proximal method of multipliers of the PIQP library, for quadratic programs.",
    "simplex": "The dual simplex method of the HiGHS library, for linear programs. It returns a vertex.",
}
ALIASES: dict[Alias, Method] = dict.fromkeys(get_args(Alias), "proximal_gradient")
TUNED: tuple[Method, ...] = ("coordinate_descent", "proximal_newton")
GRADIENT_METHODS: tuple[Method, ...] = ("proximal_gradient", "fista")
FOR_PROGRAMS: tuple[Method, ...] = ("simplex", "proximal_interior_point")
STEP_METHODS: tuple[Method, ...] = (*GRADIENT_METHODS, "proximal_point", "subgradient")
SPLITTINGS: tuple[Method, ...] = ("admm", "primal_dual")
WITH_MULTIPLIERS: tuple[Method, ...] = (*SPLITTINGS, *FOR_PROGRAMS)
"""Their iterates may be infeasible, and they return a `dual`."""
FOR_COMPLETION = ("factored_descent", "soft_impute")

Choice = tuple[Method, str]
"""A method, and the sentence of the plan that says why."""

_STEP_RULES: dict[Method, tuple[Rule, ...]] = {
    "proximal_gradient": ("auto", "fixed", "backtracking"),
    "fista": ("auto", "fixed", "backtracking"),
    "proximal_point": ("auto", "fixed"),
    "subgradient": ("auto", "fixed", "diminishing", "sqrt_diminishing", "optimal_fixed", "polyak"),
}
_USED_BY: dict[str, tuple[Method, ...]] = {
    "step": tuple(_STEP_RULES),
    "momentum": ("fista",),
    "restart": ("fista",),
    "inner": ("proximal_point",),
}


def requested(options: SolverOptions, misfit: Callable[[str], str | None]) -> Choice | None:
    """The method that was asked for and a sentence that says so, or None for `auto`.

    Raises `InvalidInput` if `misfit` gives a cause against it.
    """
    name = options.method
    if name == "auto":
        return None
    if cause := misfit(name):
        fitting = ", ".join(["auto", *(other for other in (*METHODS, *ALIASES) if not misfit(other))])
        raise refusal(f"{quote(name)} does not fit: {cause}. These do: {fitting}", "solver", "method")
    for alias, method in ALIASES.items():
        if alias == name:
            return method, f"{name} was asked for, which is {method} on this problem."
    return next(method for method in METHODS if method == name), f"{name} was asked for."


def check_options(options: SolverOptions, method: Method, limits: Limits) -> Iterator[str]:
    """Warnings about options that will not take effect. A step rule that the method lacks is refused."""
    rule = options.step.rule if options.step else "auto"
    if rule not in _STEP_RULES.get(method, _STEP_RULES["fista"]):
        owners = " and ".join(name for name, rules in _STEP_RULES.items() if rule in rules)
        raise refusal(f"the rule {quote(rule)} is for {owners}, and the method is {method}", "solver", "step", "rule")
    for option, methods in _USED_BY.items():
        if option in options.model_fields_set and method not in methods:
            yield f"solver.{option} is ignored by {method}; it is for {', '.join(methods)}"
    if options.record_iterates and method in FOR_PROGRAMS:
        library = "HiGHS" if method == "simplex" else "PIQP"
        yield f"{library} does not give out its iterates, so only the start and the end are recorded"
    for option, cap in ("max_iter", limits.max_iter), ("time_limit", limits.max_time_limit):
        if cap is not None and option in options.model_fields_set and getattr(options, option) > cap:
            yield f"this server caps solver.{option} at {cap:g}"


def describe_step(options: SolverOptions, method: Method) -> Iterator[str]:
    if method not in _STEP_RULES:
        return
    rule = options.step.rule if options.step else "auto"
    if rule == "auto":
        chosen = {
            "proximal_point": "chosen from the curvature",
            "subgradient": "sqrt_diminishing, sized from the start",
        }
        yield f"The step is {chosen.get(method, '1/L')}."
    else:
        yield f"The step is {'found by backtracking' if rule == 'backtracking' else rule}."
