"""Numba frees nothing as an exception passes through a function. This frees what jitde itself held."""

import weakref
from typing import Any

from numba.extending import intrinsic

from .._runtime.numba_api import cgutils, fold_arguments, types
from .analysis.inspection import compiled_signature


def folded_arguments(context: Any, builder: Any, function: Any, taken: Any, given: list[tuple[Any, Any]]) -> Any:
    """Pairs of value and type, as the compiled signature takes them: cast, with defaults, and packed into *args."""

    def one(index: int, _: Any, pair: Any) -> Any:
        return context.cast(builder, *pair, taken.args[index])

    def default(index: int, _: Any, value: Any) -> Any:
        return context.get_constant_generic(builder, taken.args[index], value)

    def rest(index: int, _: Any, pairs: Any) -> Any:
        values = [context.cast(builder, *pair, kind) for pair, kind in zip(pairs, taken.args[index], strict=True)]
        return context.make_tuple(builder, taken.args[index], values)

    return fold_arguments(function._compiler.pysig, given, {}, one, default, rest)


def releasing_call(function: Any, kinds: tuple[Any, ...]) -> Any:
    """`call(x, args)` for compiled code, which gives up the caller's hold on both if `function(x, *args)` raises."""
    taken = compiled_signature(function, kinds)
    function = weakref.proxy(function)  # Numba keeps every intrinsic for good

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compiled = function.overloads[tuple(taken.args)]
        given = list(zip((args[0], *cgutils.unpack_tuple(builder, args[1], len(kinds) - 1)), kinds, strict=True))
        values = folded_arguments(context, builder, function, taken, given)
        context.add_linking_libs([compiled.library])
        status, result = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)
        with cgutils.if_unlikely(builder, status.is_error):
            for value, kind in zip(args, signature.args, strict=True):
                context.nrt.decref(builder, kind, value)
            context.call_conv.return_status_propagate(builder, status)
        if isinstance(taken.return_type, types.Optional):
            nothing = context.make_optional_none(builder, taken.return_type.type)
            something = context.make_optional_value(builder, taken.return_type.type, result)
            return builder.select(status.is_none, nothing, something)
        return result

    return intrinsic(lambda typing_context, x, args: (taken.return_type(x, args), emit))
