"""Compile a kernel, or load it from Numba's cache on disk."""

import contextlib
import functools
import gc
import hashlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba import njit

from .._version import __version__
from .checks import require_sound_numba
from .numba_api import config, errors

KERNEL_SOURCES = ("_runtime", "_vectors", "kernels")  # the folders that kernels are compiled from

# Told how many seconds each kernel took that was not in the cache.
on_compiled: ContextVar[Callable[[float], None]] = ContextVar("on_compiled", default=lambda seconds: None)


@functools.cache
def _build_digest() -> str:
    digest = hashlib.sha256(f"{__version__} {config.BOUNDSCHECK} {binding.get_host_cpu_name()}".encode())
    for folder in KERNEL_SOURCES:
        for source in sorted((Path(__file__).parents[1] / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Compiling makes millions of objects, which Python's collector would look through again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@without_collections()
def compile_cached(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    require_sound_numba()
    began = time.perf_counter()
    # Numba's cache overlooks changes to callees in other files, so the cache file is named after all of the kernels.
    function = dispatcher.py_func
    function.__qualname__ = f"{function.__name__}_{_build_digest()}"
    # An unwritable folder, a full disk or a damaged file only costs a compilation.
    try:
        dispatcher.enable_caching()
        dispatcher.compile(signature)
    except errors.TypingError:  # the kernel's own fault
        raise
    except Exception:
        pass
    if not dispatcher.overloads:
        with contextlib.suppress(Exception):
            dispatcher.recompile()  # empties the cache's index, so that the next process writes it anew
        options = {name: value for name, value in dispatcher.targetoptions.items() if name != "nopython"}
        dispatcher = njit(pipeline_class=dispatcher._compiler.pipeline_class, **options)(function)
        dispatcher.compile(signature)
    if dispatcher.stats.cache_misses:
        on_compiled.get()(time.perf_counter() - began)
    return dispatcher
