"""Run a pointwise model in SIMD lanes across its samples, with exact derivatives, or say why it must run as written."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from .._compiler.lanes.check import MODELS_IN_LANES
from ..kernels.core.curve import CAP_TOO_SMALL, SLOPES_DIFFER, VALUES_DIFFER

_AS_OFFERED = "The model runs in SIMD lanes, with exact derivatives."
_FALLBACKS = {
    SLOPES_DIFFER: "has no exact derivatives, since those that follow from its code differ from its differences",
    VALUES_DIFFER: "runs as written, since its values in lanes differ from its own",
    CAP_TOO_SMALL: "runs as written, since max_evals leaves no room to check a faster way",
}


class LaneModel(NamedTuple):
    values: int  # an address for `call_model`; 0 if the model must run as written
    derivatives: int  # the same; 0 if there are no exact derivatives
    reason: str  # a sentence for the user: why it runs as written, or what is lacking; "" if all is well
    code: Any  # keeps the machine code alive


def lane_model(model: Any, coordinates: int, parameter_count: int) -> LaneModel:
    """For a compiled `model(t, a, b, ...)`, whose t has so many rows, or is 1-D for 0. It never raises."""
    if not is_jitted(model):
        return LaneModel(0, 0, "The model runs as written, since it is not compiled with @njit.", None)
    if MODELS_IN_LANES.is_on():
        with contextlib.suppress(Exception):
            return _in_lanes(model, coordinates, parameter_count)
    return LaneModel(0, 0, "The model runs as written, since lanes do not work with this version of Numba.", None)


def _in_lanes(model: Any, coordinates: int, parameter_count: int) -> LaneModel:
    # Imported here, so that a Numba which lacks something of theirs costs only speed.
    from .._compiler.lanes.native import compile_model
    from .._compiler.refusal import BRANCHES_ON_A_SAMPLE, NO_DERIVATIVE, NO_FORM, reason_for
    from .._vectors.vector import machine_width

    width, differentiates, lacks = machine_width(), True, []
    while True:
        try:
            addresses, code = compile_model(model, coordinates, parameter_count, width, differentiates)
            break
        except Exception as error:  # whatever the reason, the user's own function serves
            reason = reason_for(error)
        if width > 1 and reason.startswith(BRANCHES_ON_A_SAMPLE):
            width = 1
            lacks.append(f"takes one sample at a time, since {reason}")
        elif differentiates and reason.startswith((NO_DERIVATIVE, NO_FORM)):
            differentiates = False
            lacks.append(f"has no exact derivatives, since {reason}")
        else:
            return LaneModel(0, 0, f"The model runs as written, since {reason}.", None)
    reason = f"The model {', and '.join(lacks)}." if lacks else ""
    return LaneModel(addresses[0], addresses[1] if differentiates else 0, reason, code)


def describe_path(lanes: LaneModel, fallbacks: np.ndarray) -> str:
    """What really ran, from what each curve had to do without."""
    counts = {code: np.count_nonzero(fallbacks == code) for code in _FALLBACKS}
    sentences = [lanes.reason or _AS_OFFERED] if sum(counts.values()) < max(fallbacks.size, 1) else []
    for code, count in counts.items():
        if count:
            subject = (
                "The model" if count == fallbacks.size else f"For {count:,} of {fallbacks.size:,} curves the model"
            )
            sentences.append(f"{subject} {_FALLBACKS[code]}.")
    return " ".join(sentences)
