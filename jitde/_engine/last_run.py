"""A short run that is like its function's last one copies that one's first memory, in place of setting it up again."""

from typing import Any, NamedTuple

from .._objective.adapters import remembered
from .._objective.compiled import CompiledProblem
from .._request.options import Config, seed_key
from ..kernels.run import Run
from .loading import Kernels

_MOST_WORDS = 1 << 14  # beside a larger run, setting up costs nothing
_MAY_DIFFER = Config._fields.index("args") + 1  # the bounds, the seed and the args lead the options
_PLAIN = frozenset((type(None), bool, int, float, str))


class LastRun(NamedTuple):
    likeness: Any  # all that went into its memory, but for the bounds, the seed and the args
    kept: dict[Any, tuple[Run, Kernels]]  # on the function, and so freed with it

    def keep(self, run: Run, kernels: Kernels) -> None:
        if len(run.words) <= _MOST_WORDS:
            self.kept.clear()
            self.kept[self.likeness] = run.copy(), kernels

    def repeated(self, problem: CompiledProblem, config: Config) -> tuple[Run, Kernels] | None:
        if not (found := self.kept.get(self.likeness)):
            return None
        run = found[0].copy()
        run.problem.bounds[:], run.settings.seed = config.bounds, seed_key(config.seed)
        problem.pass_arguments(run)
        return run, found[1]


def last_run(fun: Any, problem: CompiledProblem, config: Config, free: int, threads: int) -> LastRun | None:
    """None if an option is an array or an object, which may have changed."""
    options = config[_MAY_DIFFER:]
    if config.constraints or not all(type(one) in _PLAIN or isinstance(one, tuple) for one in options):
        return None
    likeness = len(config.bounds), free, threads, config.variant, options
    return LastRun(likeness, remembered(fun, ("last run", problem.arguments.kinds), dict))
