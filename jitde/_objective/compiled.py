"""A problem whose functions are all compiled, so that no Python is needed in the loop."""

from typing import Any, NamedTuple

from .._compiler.analysis.effects import Path, launches_through_pointers
from .._compiler.analysis.inspection import is_compiled
from .._request.box import centre
from .._request.constraints import ConstraintTable
from .._request.options import Config
from .._runtime.packing import PackedValues
from ..kernels.run import Run
from .adapters import Adapter, constraint_adapter, objective_adapter, objectives_adapter
from .arguments import is_inert, type_of
from .copies import can_copy, own_copy, written_by, written_parts
from .indices import reads_past
from .problem_forms import ProblemForms, problem_forms

_NO_ARGUMENTS = PackedValues((), ())


class CompiledProblem(NamedTuple):
    objective: Adapter
    constraints: list[Adapter]
    arguments: PackedValues
    takers: list[Any]  # the functions that get the arguments
    is_parallel: bool  # whether a function launches threads of its own
    forms: ProblemForms | None = None

    def written(self) -> frozenset[Path]:
        """The parts of the arguments that may be written to."""
        if self.forms and self.forms.are_used:  # which only pure functions have
            return frozenset()
        return frozenset().union(*(written_by(function, self.arguments.kinds) for function in self.takers))

    def threads_allowed(self, requested: int | None) -> int | None:
        """Containers and generators are shared only on request, and then only if they are merely read."""
        if self.is_parallel or requested == 1:
            return 1
        if all(map(is_inert, self.arguments.kinds)):
            return requested
        return requested if requested and can_copy(self.arguments.values, self.written()) else 1

    def own_arguments(self, written: frozenset[Path]) -> PackedValues:
        return PackedValues(own_copy(self.arguments.values, written), self.arguments.kinds)

    def pass_arguments(self, run: Run) -> None:
        if self.arguments.kinds:
            run.work.arguments[: len(self.arguments.words)] = self.arguments.words

    def attach(self, run: Run, table: ConstraintTable | None, may_have_target: bool) -> None:
        run.work.objective = self.objective.address
        self.pass_arguments(run)
        for k, (_, span) in enumerate(table.functions if table else ()):
            run.work.constraints[k] = self.constraints[k].address, span.start, span.stop - span.start
        if self.forms:
            self.forms.attach(run, may_have_target)


def _require_parameters(role: str, function: Any, needed: int, config: Config, args: tuple[Any, ...]) -> None:
    if reads_past(function, centre(config.bounds, config.integrality), own_copy(args, written_parts([function], args))):
        raise ValueError(
            f"{role} reads {needed} parameters, but bounds has {len(config.bounds)}; give a (low, high) pair for each"
        )


def compile_problem(fun: Any, config: Config) -> CompiledProblem | None:
    """None if any of the functions has to be called from Python."""
    functions = [constraint for constraint in config.constraints if constraint.function is not None]
    if config.vectorized or not (is_compiled(fun) and all(is_compiled(each.function) for each in functions)):
        return None
    kinds = tuple(type_of(value, position) for position, value in enumerate(config.args))
    objective = (objectives_adapter if config.front else objective_adapter)(fun, kinds)
    constraints = [constraint_adapter(each.function, kinds if each.takes_args else ()) for each in functions]
    if objective.parameters > len(config.bounds):
        _require_parameters("the objective", fun, objective.parameters, config, config.args)
    takers, is_parallel = [fun], objective.is_parallel
    for each, adapter in zip(functions, constraints, strict=True):
        if adapter.parameters > len(config.bounds):
            _require_parameters(
                "a constraint", each.function, adapter.parameters, config, config.args if each.takes_args else ()
            )
        if not adapter.address:
            return None
        takers += [each.function] if each.takes_args else []
        is_parallel |= adapter.is_parallel
    if not objective.address:
        return None
    forms = problem_forms(
        [(fun, kinds), *((each.function, kinds if each.takes_args else ()) for each in functions)], config
    )
    if not kinds:
        return CompiledProblem(objective, constraints, _NO_ARGUMENTS, takers, is_parallel, forms)
    is_parallel = is_parallel or launches_through_pointers(*config.args)
    return CompiledProblem(objective, constraints, PackedValues(config.args, kinds), takers, is_parallel, forms)
