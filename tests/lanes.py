"""Calling a model's lanes from Python."""

import numpy as np
import pytest
from numba import config

from jitde._objective.lane_model import lane_model
from jitde._runtime.model_calls import call_model

needs_jit = pytest.mark.skipif(bool(config.DISABLE_JIT), reason="lanes are compiled code")


def lanes_of(model, t, point=()):
    """The model's own values, which compiles it, and its lanes."""
    return model(t, *point), lane_model(model, 0 if t.ndim == 1 else len(t), len(point))


def evaluate(address, t, point=(), rows=1, is_complex=False):
    """The rows that lanes write, or None if the model raised. The buffers are aligned to 8 bytes and no more."""
    assert address
    count, parts = t.shape[-1], 1 + is_complex
    padded = np.pad(np.atleast_2d(t), ((0, 0), (0, -count % 8)), mode="edge")
    stride, point, samples = padded.shape[1], np.array(point, float), np.append(0.0, padded)[1:]
    space = np.full(rows * parts * stride + 2, 77.0)
    if call_model(address, point.ctypes.data, samples.ctypes.data, stride, space[1:].ctypes.data):
        return None
    assert space[0] == space[-1] == 77
    out = space[1:-1].reshape(rows, parts, stride)[..., :count]
    return np.ascontiguousarray(out.transpose(0, 2, 1)).view(complex if is_complex else float)[..., 0]
