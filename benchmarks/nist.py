"""NIST's certified nonlinear regressions (StRD), each fitted from a wide box with default settings."""

import ast
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy import optimize

import jitde

from .timing import Table

SEEDS = range(1, 6)
_FUNCTIONS = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "arctan": np.arctan, "log": np.log, "pi": np.pi}
_ARITHMETIC = (
    ast.Expression,
    ast.BinOp,
    ast.UnaryOp,
    ast.Call,
    ast.Name,
    ast.Constant,
    ast.operator,
    ast.unaryop,
    ast.Load,
)


class DataSet(NamedTuple):
    name: str
    squares: Callable[[np.ndarray, np.ndarray], float]
    observations: np.ndarray
    bounds: np.ndarray
    certified: float
    model: Callable[..., np.ndarray]
    response: Callable[[np.ndarray], np.ndarray]

    def is_solved(self, parameters: np.ndarray) -> bool:
        return self.squares(parameters, self.observations) - self.certified <= 1e-6 * self.certified + 1e-20


def _compile_model(lines: list[str], columns: list[str], parameters: list[str]) -> Any:
    """The sum of squared residuals of a model such as `y = b1*(1-exp[-b2*x])  +  e`, the model, and its left side."""
    first = next(k for k, line in enumerate(lines) if line.split("=")[0].strip() in ("y", "log[y]"))
    last = next(k for k, line in enumerate(lines) if line.split()[-2:] == ["+", "e"])
    response, model = " ".join(lines[first : last + 1]).translate(str.maketrans("[]", "()")).split("=")
    residual = ast.parse(f"{response.strip()} - ({model.rpartition('+')[0]})", mode="eval")
    known = {*_FUNCTIONS, *columns, *parameters}
    for node in ast.walk(residual):
        if not isinstance(node, _ARITHMETIC) or (isinstance(node, ast.Name) and node.id not in known):
            raise ValueError(f"the model holds {ast.dump(node)}, which is not arithmetic on {sorted(known)}")
    source = [
        "def squares(b, observations):",
        *(f"    {name} = b[{k}]" for k, name in enumerate(parameters)),
        "    total = 0.0",
        "    for row in range(len(observations)):",
        *(f"        {name} = observations[row, {k}]" for k, name in enumerate(columns)),
        f"        total += ({ast.unparse(residual)}) ** 2",
        "    return total",
    ]
    t = "x" if len(columns) == 2 else "x1, x2"
    source += [f"def model(t, {', '.join(parameters)}):", f"    {t} = t", f"    return {model.rpartition('+')[0]}"]
    namespace = dict(_FUNCTIONS)
    exec("\n".join(source), namespace)
    compiled = (njit(namespace[name], error_model="numpy") for name in ("squares", "model"))
    return *compiled, np.log if "log" in response else np.asarray


def read(path: Path) -> DataSet:
    lines = path.read_text().splitlines()

    def last_line(start: str) -> int:
        return max(k for k, line in enumerate(lines) if line.startswith(start))

    model, data = last_line("Model:"), last_line("Data:")
    rows = [words for line in lines[model:data] if len(words := line.split()) == 6 and words[0][0] + words[1] == "b="]
    values = np.array([words[2:5] for words in rows], float)  # two starting values, and the certified one
    columns = ["y", "x"] if len(lines[data].split()) == 3 else ["y", "x1", "x2"]
    squares, function, response = _compile_model(lines[model:data], columns, [f"b{k + 1}" for k in range(len(rows))])
    found = DataSet(
        path.stem,
        squares,
        np.loadtxt(lines[data + 1 :]),
        10 * np.column_stack([values.min(axis=1, initial=0), values.max(axis=1, initial=0)]),
        float(lines[last_line("Residual Sum of Squares:")].split()[-1]),
        function,
        response,
    )
    if not found.is_solved(values[:, 2].copy()):
        raise ValueError(f"the certified parameters of {path.name} do not give its certified sum of squares")
    return found


def nist(folder: Path) -> Table:
    data_sets = [read(path) for path in sorted(folder.glob("*.dat"))]
    by_squares = {one.squares: one for one in data_sets}

    def fit(squares: Any, bounds: np.ndarray, args: tuple[np.ndarray], **options: Any) -> jitde.Fit:
        one, (y, *t) = by_squares[squares], args[0].T
        named = {f"b{k + 1}": tuple(pair) for k, pair in enumerate(bounds)}
        return jitde.fit(one.model, np.squeeze(t), one.response(y), named, **options)

    for one in data_sets:
        jitde.minimize(one.squares, one.bounds, args=(one.observations,), max_evals=20_000)
        fit(one.squares, one.bounds, (one.observations,), max_evals=20_000, stop_early=False)
    solvers = {
        "`jitde.fit`": (fit, {}),
        **{name: (jitde.minimize, {"variant": name}) for name in ("auto", "lshade", "jso", "jde", "best/1/bin")},
        "SciPy": (optimize.differential_evolution, {}),
    }
    table = [
        ["Solver", f"Solved, of {len(data_sets)} sets x {len(SEEDS)} seeds", "Seconds in all", "Median evaluations"]
    ]
    for name, (solve, options) in solvers.items():
        began = perf_counter()
        with np.errstate(all="ignore"):
            fits = [
                (one, solve(one.squares, one.bounds, args=(one.observations,), seed=seed, **options))
                for one in data_sets
                for seed in SEEDS
            ]
        seconds, solved = perf_counter() - began, np.mean([one.is_solved(fit.x) for one, fit in fits])
        table.append([name, f"{solved:.0%}", f"{seconds:.1f}", f"{np.median([fit.nfev for _, fit in fits]):,.0f}"])
    return table
