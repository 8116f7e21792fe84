"""Call a function's forms directly, and hold them against the function."""

import numba
import numpy as np

from jitde._compiler.trials.build import build
from jitde._compiler.trials.entry import Call
from jitde._runtime import frames
from jitde._runtime.model_calls import call_model
from jitde._runtime.packing import PackedValues


class Forms:
    def __init__(self, function, *args, count=1):
        kinds = tuple(map(numba.typeof, args))
        self.function, self.args, self.count = function, args, count
        self.built, self._packed = build(function, Call(kinds), True), PackedValues(args, kinds)
        self.frame = np.zeros(frames.FRAME_WORDS, np.int64)

    def values(self, points, in_lanes, rounding, groups=1):
        """A row for each point, and whether the form gave up on the call that had it."""
        dim, size = points.shape[1], groups * frames.TRIALS_AT_ONCE if in_lanes else 1
        points = np.pad(points, [(0, 0), (0, -dim % 4)]).copy("C")
        values, gave_up = np.zeros((len(points), self.count)), np.zeros(len(points), bool)
        self.frame[:6] = (
            self._packed.words.ctypes.data,
            dim,
            self.count,
            points.strides[0],
            8 * self.count,
            rounding,
        )
        form = self.built.in_lanes if in_lanes else self.built.one_trial
        assert form, self.built.traits.no_lanes
        for first in range(0, len(points), size):
            status, places = frames.OUT_OF_ROOM, (self.frame, points[first:], values[first:])
            while status == frames.OUT_OF_ROOM:
                status = call_model(form, *(each.ctypes.data for each in places), min(size, len(points) - first))
            gave_up[first : first + size] = status == frames.GAVE_UP
        return values, gave_up

    def assert_faithful(self, points):
        """With libm both forms give the function's bits, and give up just where it raises. Without, the same bits."""
        expected, raises = np.zeros((len(points), self.count)), np.zeros(len(points), bool)
        for k, x in enumerate(points):
            try:
                expected[k] = np.ravel(self.function(x.copy(), *self.args))
            except (ArithmeticError, ValueError, IndexError):
                raises[k] = True
        alone, gave_up = self.values(points, False, frames.AS_LIBM)
        np.testing.assert_array_equal(gave_up, raises)
        np.testing.assert_array_equal(alone[~raises], expected[~raises])
        for first in range(0, len(points), frames.TRIALS_AT_ONCE):
            group = slice(first, first + frames.TRIALS_AT_ONCE)
            assert self.values(points[group], True, frames.AS_LIBM)[1].all() == raises[group].any()
        for rounding in (frames.AS_LIBM, frames.EVERYWHERE):
            alone, gave_up = self.values(points, False, rounding)
            for groups in (1, 3):
                together, groups_gave_up = self.values(points[~gave_up], True, rounding, groups)
                assert not groups_gave_up.any()
                np.testing.assert_array_equal(together, alone[~gave_up])
        return int(raises.sum())
