"""The forms of a problem's objective and constraints, and their place in a run."""

from typing import Any, NamedTuple

from .._request.options import Config
from .._runtime import frames
from .._runtime.stages import address
from ..kernels.forms import run_forms
from ..kernels.in_forms import block_in_forms, own_value
from ..kernels.run import Run
from .forms import Forms, forms_of


class ProblemForms(NamedTuple):
    """All functions have forms or none is used: one that writes to args might pass something to the next."""

    objective: Forms
    constraints: list[Forms]  # they keep to libm, so that what is feasible for jitde is feasible for the user
    simd: bool
    sign: float
    is_noisy: bool

    @property
    def are_used(self) -> bool:
        return self.objective.built is not None

    def attach(self, run: Run) -> None:
        if not self.are_used:
            return
        work, pool = run.work, run.pool
        work.in_forms, work.run_forms, work.sign = address(block_in_forms), address(run_forms), self.sign
        if self.objective.rounds_otherwise(self.simd) and not self.is_noisy:
            work.own_value = address(own_value)
        rows = work.frames.reshape(-1, 1 + len(work.constraints), frames.FRAME_WORDS)
        rows[:, 0] = self.objective.frame(self.simd)
        rows[:, 0, _OUTPUT] = 1, 8, pool.offset_of("values")
        if len(run.objectives.values):
            rows[:, 0, _OUTPUT] = 0, run.objectives.values.strides[0], run.objectives.offset_of("values")
        for k, (_, start, count) in enumerate(work.constraints.tolist()):
            rows[:, 1 + k] = self.constraints[k].frame(False)
            rows[:, 1 + k, _OUTPUT] = count, pool.excess.strides[0], pool.offset_of("excess") + 8 * start
        rows[:, :, frames.DIM], rows[:, :, frames.POINT_STEP] = len(run.problem.bounds), work.points.strides[0]
        if rows[0, :, frames.IN_LANES].any():
            work.group = frames.TRIALS_AT_ONCE

    def describe(self, run: Run) -> str:
        return self.objective.describe("The objective", self.simd, run.work.frames[0])


_OUTPUT = [frames.COUNT, frames.OUT_STEP, frames.SINK]


def problem_forms(functions: list[tuple[Any, tuple[Any, ...]]], config: Config) -> ProblemForms:
    """Of the objective and then the constraints, each with the types of its args."""
    found: list[Forms] = []
    for function, kinds in functions:
        forms = forms_of(function, kinds, config.simd)
        if not forms.built:
            found = [Forms(None, f"a constraint has to: {forms.reason}") if found and config.simd else forms]
            break
        found.append(forms)
    return ProblemForms(found[0], found[1:], config.simd, config.sign, config.noisy)
