"""The forms of a problem's objective and constraints, and their place in a run."""

from typing import Any, NamedTuple

from .._request.options import Config
from .._runtime import frames
from .._runtime.stages import address
from ..kernels.forms import run_forms
from ..kernels.in_forms import block_in_forms, own_value, plain_block_in_forms
from ..kernels.run import Run
from .forms import Forms, forms_of


class ProblemForms(NamedTuple):
    """All functions have forms or none is used: one that writes to args might pass something to the next."""

    objective: Forms
    constraints: list[Forms]  # they keep to libm, so that what is feasible for jitde is feasible for the user
    simd: bool
    sign: float
    is_noisy: bool
    has_several: bool  # objectives

    @property
    def are_used(self) -> bool:
        return self.objective.built is not None

    def attach(self, run: Run, may_have_target: bool) -> None:
        if not self.are_used:
            return
        work, pool = run.work, run.pool
        work.run_forms, work.sign = address(run_forms), self.sign
        if self.objective.rounds_otherwise(self.simd) and not self.is_noisy:
            work.own_value = address(own_value)
        is_plain = not (pool.constrained or self.has_several or (work.own_value and may_have_target))
        work.in_forms = address(plain_block_in_forms if is_plain else block_in_forms)
        rows = [self.objective.frame(self.simd), *(forms.frame(False) for forms in self.constraints)]
        outputs = [(1, 8, pool.offset_of("values"))]
        if self.has_several:
            outputs = [(0, run.objectives.values.strides[0], run.objectives.offset_of("values"))]
        for _, start, count in work.constraints.tolist() if self.constraints else ():
            outputs.append((count, pool.excess.strides[0], pool.offset_of("excess") + 8 * start))
        for row, output in zip(rows, outputs, strict=False):
            row[frames.COUNT], row[frames.OUT_STEP], row[frames.SINK] = output
            row[frames.DIM], row[frames.POINT_STEP] = len(run.problem.bounds), work.points.strides[0]
            if row[frames.IN_LANES]:
                work.group = frames.TRIALS_AT_ONCE
        work.frames.reshape(-1, len(outputs), frames.FRAME_WORDS)[:] = rows[: len(outputs)]

    def describe(self, run: Run) -> str:
        return self.objective.describe("The objective", self.simd, run.work.frames[0].tolist())


def problem_forms(functions: list[tuple[Any, tuple[Any, ...]]], config: Config) -> ProblemForms:
    """Of the objective and then the constraints, each with the types of its args."""
    found: list[Forms] = []
    for function, kinds in functions:
        forms = forms_of(function, kinds, config.simd)
        if not forms.built:
            found = [Forms(None, f"a constraint has to: {forms.reason}") if found and config.simd else forms]
            break
        found.append(forms)
    return ProblemForms(found[0], found[1:], config.simd, config.sign, config.noisy, config.front is not None)
