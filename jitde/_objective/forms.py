"""The faster forms of a compiled function, or the reason why it has none."""

from typing import TYPE_CHECKING, Any, NamedTuple

from numba.extending import is_jitted

from .._compiler.refusal import reason_for
from .._compiler.trials.check import FORMS
from .._runtime import frames
from .adapters import remembered

if TYPE_CHECKING:
    from .._compiler.trials.build import Built

_TOO_LARGE = f"its temporary arrays take over {frames.LARGEST_ARENA >> 20} MB"


class Forms(NamedTuple):
    built: "Built | None"
    reason: str = ""  # why there are none

    def frame(self, may_round: bool) -> list[int]:
        """Without `may_round`, the forms keep to libm."""
        assert self.built
        frame, traits = [0] * frames.FRAME_WORDS, self.built.traits
        frame[frames.ONE_TRIAL], frame[frames.IN_LANES] = self.built.one_trial, self.built.in_lanes
        if may_round and traits.has_functions:
            frame[frames.FOR_FEW] = frames.IN_VECTOR_LOOPS
            frame[frames.FOR_MANY] = frames.EVERYWHERE if self.built.in_lanes else frames.IN_VECTOR_LOOPS
        frame[frames.GAINS_ALONE] = traits.allocates or (may_round and traits.has_vector_loops)
        return frame

    def rounds_otherwise(self, may_round: bool) -> bool:
        """Whether a value may differ from the function's own."""
        traits = self.built and self.built.traits
        return bool(traits and (traits.is_fast_math or (may_round and traits.has_functions)))

    def describe(self, subject: str, may_round: bool, frame: list[int] | None = None) -> str:
        """`frame` is one that a run has used."""
        if not self.built:
            return f"{subject} runs as written, since {self.reason}."
        traits = self.built.traits
        no_lanes = traits.no_lanes
        if frame is not None and frame[frames.ARENA_OF_ONE] > frames.LARGEST_ARENA:
            return f"{subject} runs as written, since {_TOO_LARGE}."
        if frame is not None and frame[frames.ARENA_OF_LANES] > frames.LARGEST_ARENA:
            no_lanes = f"for eight {_TOO_LARGE}"
        elif frame is not None and not (no_lanes or frame[frames.IN_LANES]):
            no_lanes = "its lanes gave other values"
        has_functions = may_round and (traits.has_vector_loops if no_lanes else traits.has_functions)
        gains = ["its temporary arrays in an arena"] * traits.allocates + [
            "SIMD forms of its functions"
        ] * has_functions
        with_gains = f", with {' and '.join(gains)}" if gains else ""
        if no_lanes:
            return f"{subject} takes one trial at a time{with_gains}. It has no lanes, since {no_lanes}."
        return f"{subject} takes eight trials at a time in SIMD lanes wherever that is faster{with_gains}."


def forms_of(function: Any, kinds: tuple[Any, ...], simd: bool) -> Forms:
    """For a compiled `function(x, *args)`. It never raises."""
    return _made(function, "Call", (kinds,), simd)


def forms_of_model(model: Any, leading: tuple[int, ...], parameters: int, kinds: tuple[Any, ...]) -> Forms:
    """The same for `model(t, a, b, ..., *arrays)`, whose t has these lengths before its last."""
    return _made(model, "ModelCall", (leading, parameters, kinds), True)


def _made(function: Any, call: str, fields: tuple[Any, ...], simd: bool) -> Forms:
    def make() -> Forms:
        if not is_jitted(function):
            return Forms(None, "it is a cfunc")
        if not FORMS.is_on():
            return Forms(None, "the faster forms do not work with this version of Numba")
        try:
            # Imported here, so that a Numba which lacks something of theirs costs only speed.
            from .._compiler.trials import entry
            from .._compiler.trials.build import build

            return Forms(build(function, getattr(entry, call)(*fields), simd))
        except Exception as error:  # whatever the reason, the user's own function serves
            return Forms(None, reason_for(error))

    return remembered(function, ("forms", fields, simd), make)
