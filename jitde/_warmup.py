"""Fill the disk cache with every kernel, so that no later call waits for one."""

import itertools

from . import _assembly
from ._variants import as_variant, variants
from .kernels import constraints, crossover, loop, mutation, own_operators, selection, sweep, trials
from .kernels.lowlevel.stages import JIT_DISABLED, address, gateway

_CALLED_DIRECTLY = (
    *(loop.start, loop.advance, selection.best_so_far, constraints.measure, own_operators.expose),
    *(trials.trials_in_parallel, trials.take_share, trials.raise_failure, trials.reveal),
    *(sweep.work_through, sweep.work_in_parallel, crossover.plan_whole_mutants, mutation.plan_own),
)


def compile_kernels() -> int:
    """Return how many there are."""
    kernels = set(_CALLED_DIRECTLY)
    for name, repair, on, scipy in itertools.product(variants(), _assembly.REPAIRS, (False, True), (False, True)):
        kernels.update(
            _assembly.kernels_for(as_variant(name), _assembly.Features(repair, on, on, on, on, scipy)).values()
        )
    kernels.discard(None)
    if not JIT_DISABLED:
        gateway()
    for kernel in kernels:
        address(kernel)
    return len(kernels)
