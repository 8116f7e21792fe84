"""An objective's twin for four trials at once, which gives each the very bits that the objective gives it alone."""

import weakref
from typing import Any

from numba.extending import intrinsic

from ..._runtime.numba_api import global_compiler_lock, types
from ..._runtime.primitives import INT
from ..._vectors.lanes import LANES
from .lane_numbers import LaneNumber, unpacked
from .twins import twin_call

_NUMBER = LaneNumber(types.float64, LANES)
_POINTS = types.Array(_NUMBER, 1, "C")
_VALUES = types.UniTuple(types.float64, LANES)


class ExactTwin:
    """Kernels call `evaluate(span, dim, args)` for four values. Keep this object until they are compiled.

    The span holds four points, coordinate by coordinate, and must be aligned. `is_fresh` says that the objective was
    compiled just now, so that the global arrays it reads are as Numba froze them. Raises if there is no such twin.
    """

    def __init__(self, function: Any, kinds: tuple[Any, ...], is_fresh: bool) -> None:
        with global_compiler_lock:
            twin, self._call = twin_call(function, (_POINTS, *kinds), LANES, exact=True)
            twin.check_lowering()
        if twin.result != _NUMBER or not all(is_fresh and is_data for is_data in twin.unconfirmed.values()):
            raise TypeError("the twin might not give the objective's values")
        # Numba keeps an intrinsic for good, which must not keep the user's function.
        owner = weakref.proxy(self)
        self.evaluate = intrinsic(
            lambda typing, span, dim, args: (_VALUES(span, dim, args), lambda *operands: owner._emit(*operands))
        )

    def _emit(self, context: Any, builder: Any, sig: Any, args: Any) -> Any:
        span, dim, rest = args
        points, size = context.make_array(_POINTS)(context, builder), INT(8 * LANES)
        data = builder.bitcast(builder.extract_value(span, 0), points.data.type)
        context.populate_array(points, data=data, shape=[dim], strides=[size], itemsize=size, meminfo=None)
        values = [points._getvalue(), *(builder.extract_value(rest, k) for k in range(len(sig.args[2])))]
        found = unpacked(context, builder, _NUMBER, self._call.emit(context, builder, values)).value
        return context.make_tuple(builder, _VALUES, [found.lane(k).value for k in range(LANES)])
