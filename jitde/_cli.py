"""The command line."""

import argparse
import contextlib
import importlib.util
import json
import math
import re
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

from . import problems
from ._engine.warmup import compile_kernels
from ._request.limits import MAX_DIMENSIONS
from ._request.values import nearest, whole_number
from ._request.variants import variants
from ._result import Result
from ._solver import minimize
from ._version import __version__

_PASSED_ON = {
    "variant": (str, "a name from `jitde variants` (default: auto)"),
    "seed": (int, "repeats a run"),
    "max_evals": (float, "the most evaluations"),
    "max_generations": (float, "the most generations"),
    "max_time": (float, "the most seconds"),
    "target": (float, "stop at this value"),
    "stall_generations": (float, "stop after this many generations without improvement"),
    "pop_size": (float, "the number of members"),
    "threads": (int, "default: threads where they pay"),
}
_DEFAULT_DIM = 10


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")  # so that "--bounds -5,5" is no unknown flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jitde: error: {message}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jitde", description="Differential evolution, compiled with Numba.")
    parser.add_argument("--version", action="version", version=f"jitde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{minimize,variants,warmup}")
    commands.add_parser("variants", help="list the variants")
    commands.add_parser("warmup", help="compile all kernels into the disk cache")
    run = commands.add_parser("minimize", help="minimise a function")
    run.add_argument("objective", help=f"file.py:function, or one of {', '.join(problems.names())}")
    run.add_argument(
        "--dim",
        type=int,
        help=f"the number of parameters (default: that of --bounds, or {_DEFAULT_DIM} for a named function)",
    )
    run.add_argument(
        "--bounds", nargs="+", action="extend", metavar="LOW,HIGH", help="one pair for each parameter, or one for all"
    )
    for name, (kind, description) in _PASSED_ON.items():
        run.add_argument(f"--{name.replace('_', '-')}", type=kind, help=description)
    run.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser


def _function_in_file(given: str) -> Any:
    file, _, name = given.rpartition(":")
    path = Path(file).expanduser()
    spec = importlib.util.spec_from_file_location(
        path.stem if path.stem not in sys.modules else "_jitde_objective", path
    )
    if not path.is_file() or spec is None or spec.loader is None:
        raise ValueError(f"there is no Python file {file!r}; give the objective as file.py:function")
    sys.path.insert(0, str(path.resolve().parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not callable(getattr(module, name, None)):
        near = nearest(name, [known for known, value in vars(module).items() if callable(value)])
        raise ValueError(f"{file} has no function {name!r}" + (f"; did you mean {near[0]!r}?" if near else ""))
    return getattr(module, name)


def _parse_bounds(words: list[str], dim: int | None) -> list[tuple[float, float]]:
    try:
        numbers = [float(part) for part in re.split(r"[\s,:;()\[\]]+", " ".join(words)) if part]
        pairs = list(zip(numbers[::2], numbers[1::2], strict=True))
    except ValueError:
        pairs = []
    if not pairs:
        raise ValueError(f"--bounds must be pairs of numbers such as -5,5 or 0,1 0,10; not {' '.join(words)!r}")
    if dim is not None and len(pairs) not in (1, dim):
        raise ValueError(
            f"--bounds has {len(pairs)} pairs, but --dim is {dim}; give one pair for each parameter, or one for all"
        )
    return pairs * (dim or 1) if len(pairs) == 1 else pairs


def _problem(given: argparse.Namespace) -> tuple[Any, Any]:
    dim = None if given.dim is None else whole_number("--dim", given.dim, 1, MAX_DIMENSIONS)
    if ":" in given.objective:
        if not given.bounds:
            raise ValueError("a function from a file needs --bounds, such as --bounds -5,5 --dim 3")
        bounds = _parse_bounds(given.bounds, dim)
        return _function_in_file(given.objective), bounds
    if given.objective.lower() not in problems.names():
        raise ValueError(
            f"unknown objective {given.objective!r}; give file.py:function, or one of {', '.join(problems.names())}"
        )
    problem = problems.get(given.objective)
    bounds = _parse_bounds(given.bounds, dim) if given.bounds else problem.bounds(1)
    return problem.fun, bounds * (dim or _DEFAULT_DIM) if len(bounds) == 1 else bounds


def _print(result: Result, as_json: bool) -> None:
    if not as_json:
        print(result)
        return

    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None  # JSON has no NaN or infinity

    fields = {name: getattr(result, name) for name in ("nfev", "nit", "success", "stop", "message", "seed")}
    print(json.dumps({"x": [number(value) for value in result.x.tolist()], "fun": number(result.fun), **fields}))


def _minimize(given: argparse.Namespace) -> int:
    try:
        with contextlib.redirect_stdout(sys.stderr if given.json else sys.stdout):  # the user's file may print
            options: Any = {name: getattr(given, name) for name in _PASSED_ON}
            result = minimize(*_problem(given), **options)
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "result"):
            _print(interrupt.result, given.json)
        raise
    _print(result, given.json)
    return 0


def main(arguments: list[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    try:
        if given.command == "minimize":
            return _minimize(given)
        if given.command == "variants":
            print("\n".join(variants()))
        else:
            began = time.perf_counter()
            print(f"{compile_kernels()} kernels are ready ({time.perf_counter() - began:.1f} s).")
        return 0
    except KeyboardInterrupt:
        print("jitde: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        kind = "" if type(error) in (ValueError, TypeError) else f"{type(error).__name__}: "
        where = [f"({note.removeprefix('jitde: ')})" for note in getattr(error, "__notes__", ()) if "raised" in note]
        print("jitde: error:", *f"{kind}{error}".split(), *where, file=sys.stderr)
        return 1
