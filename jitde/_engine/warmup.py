"""Fill the disk cache with every kernel, so that no later call waits for one."""

import itertools

from .._request.variants import as_variant, variants
from .._runtime.stages import JIT_DISABLED, address, gateway
from ..kernels import fit_threads, forms, in_forms, loop, sweep, trials
from ..kernels.core import constraints
from ..kernels.core.best import best_so_far
from ..kernels.core.curve import HUBER, LINEAR_LOSS
from ..kernels.core.space import write_points
from ..kernels.evolution import crossover, mutation, own_operators
from ..kernels.fitting import evaluate_curve
from ..kernels.pareto.archive import choose_front
from ..kernels.recipes import SEARCHES
from ..kernels.refit import descent, slopes, spread, tasks
from .assembly import REPAIRS, Features, kernels_for
from .fronts import FRONT_KERNELS

_CALLED_DIRECTLY = (
    *(loop.start, loop.advance, best_so_far, constraints.measure, own_operators.copy_population),
    *(trials.trials_in_parallel, trials.take_share, trials.raise_failure, write_points),
    *(forms.run_forms, in_forms.block_in_forms, in_forms.plain_block_in_forms, in_forms.own_value),
    *(fit_threads.share_trials, fit_threads.evaluate_part, fit_threads.evaluate_parts),
    *(sweep.work_through, sweep.work_in_parallel, crossover.plan_whole_mutants, mutation.plan_own),
    *(tasks.load_task, tasks.evaluate_probe, slopes.differentiate, slopes.triangulate, slopes.linearise),
    *(descent.solve_step, descent.descend_tasks, spread.propagate_errors, spread.sum_robust_terms),
)


def compile_kernels() -> int:
    """Return how many there are."""
    kernels = {*_CALLED_DIRECTLY, evaluate_curve, *(stage for search in SEARCHES for stage in search[:4])}
    for name, repair, on, scipy, loss in itertools.product(
        variants(), REPAIRS, (False, True), (False, True), (None, LINEAR_LOSS, HUBER)
    ):
        kernels.update(kernels_for(as_variant(name), Features(repair, on, on, on, on, scipy, on, "", loss)).values())
    with_noise = Features("midpoint", False, False, False, False, False, False, "", None, maximize=True, noisy=True)
    kernels.update(kernels_for(as_variant("auto"), with_noise).values())
    kernels.update((choose_front, *FRONT_KERNELS["auto"].values(), *FRONT_KERNELS["gde3"].values()))
    kernels.discard(None)
    if not JIT_DISABLED:
        gateway()
    for kernel in kernels:
        address(kernel)
    return len(kernels)
