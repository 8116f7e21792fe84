"""An objective may be singular on the box's walls, where searches put points that its author never would."""

import math

from ..kernels.core.constraints import WORST
from ..kernels.core.space import failed_on_wall
from ..kernels.run import Run


def rule_out(run: Run, error: BaseException) -> bool:
    """If the next trial raised an `ArithmeticError` on a wall, count it as evaluated, with NaN. Return whether."""
    state, pool = run.state, run.pool
    if not (isinstance(error, ArithmeticError) and failed_on_wall(run.settings, run.problem, run.space, pool, state)):
        return False
    row = pool.trials + state.evaluated
    pool.values[row] = pool.constraint_values[state.evaluated] = math.nan
    if pool.constrained:
        pool.violations[row] = pool.excess[row] = WORST
    state.evaluated, state.nfev = state.evaluated + 1, state.nfev + 1
    return True
