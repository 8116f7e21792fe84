"""A problem whose functions are all compiled, so that no Python is needed in the loop."""

from typing import Any, NamedTuple

from .._request.constraints import ConstraintTable
from .._request.options import Config
from ..kernels.lowlevel.inspection import is_compiled
from ..kernels.lowlevel.packing import PackedValues
from ..kernels.run import Run
from .adapters import Adapter, constraint_adapter, objective_adapter
from .arguments import is_inert, type_of

_NO_ARGUMENTS = PackedValues((), ())


class CompiledProblem(NamedTuple):
    objective: Adapter
    constraints: list[Adapter]
    arguments: PackedValues

    @property
    def is_parallel(self) -> bool:
        return any(adapter.is_parallel for adapter in (self.objective, *self.constraints))

    def threads_allowed(self, requested: int | None) -> int | None:
        """Containers and generators may change in ways that cannot be seen, so they are shared only on request."""
        unsafe = requested is None and not all(map(is_inert, self.arguments.kinds))
        return 1 if unsafe or self.is_parallel else requested

    def attach(self, run: Run, table: ConstraintTable | None) -> None:
        run.work.objective, run.work.four_trials = self.objective.address, self.objective.four_trials
        if self.arguments.kinds:
            run.work.arguments[:] = self.arguments.words
        for k, (_, span) in enumerate(table.functions if table else ()):
            run.work.constraints[k] = self.constraints[k].address, span.start, span.stop - span.start


def compile_problem(fun: Any, config: Config) -> CompiledProblem | None:
    """None if any of the functions has to be called from Python."""
    functions = [constraint for constraint in config.constraints if constraint.function is not None]
    if config.vectorized or not (is_compiled(fun) and all(is_compiled(each.function) for each in functions)):
        return None
    kinds = tuple(type_of(value, position) for position, value in enumerate(config.args))
    objective = objective_adapter(fun, kinds)
    constraints = [constraint_adapter(each.function, kinds if each.takes_args else ()) for each in functions]
    for adapter in (objective, *constraints):
        if adapter.parameters > len(config.bounds):
            raise ValueError(
                f"{'the objective' if adapter is objective else 'a constraint'} reads {adapter.parameters} parameters, "
                f"but bounds has {len(config.bounds)}; give a (low, high) pair for each"
            )
        if not adapter.address:
            return None
    return CompiledProblem(objective, constraints, PackedValues(config.args, kinds) if kinds else _NO_ARGUMENTS)
