"""The table of variants: which kernels and constants each name stands for."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numba.extending import is_jitted

from .. import operators
from .._runtime.stages import JIT_DISABLED
from ..kernels.auto.episode import BLOCK
from ..kernels.evolution import archive, control, crossover, eigen, mutation, population, selection
from ..kernels.evolution.mutation import FORMULAS, Formula
from .values import flag, nearest, shown


class Mutation(NamedTuple):
    plan: Any
    min_members: int
    two_differences: bool
    F: float | tuple[float, float] = 0.5
    archive: Any = None
    archive_ratio: float = 0.0
    renew: Any = None
    formula: Formula | None = None


class Control(NamedTuple):
    """How F and CR are set, with the population rules of the paper that it comes from."""

    draw: Any
    adapt: Any = None
    mutation: str = "rand/1"
    ties: bool = False
    settings: dict[str, float] = {}  # noqa: RUF012 (never changed)


_DITHER = (0.5, 1.0)
PBEST, FRONT_TO_TOP = "current-to-pbest/1", "front-to-top/1"
MUTATIONS = {
    **{
        name: Mutation(
            mutation.planner(one.terms),
            one.donors + 1,
            one.two_differences,
            _DITHER if "best" in name else 0.5,
            formula=one,
        )
        for name, one in FORMULAS.items()
    },
    "best/1/z": Mutation(
        mutation.plan_archive_guided, 3, False, _DITHER, archive.archive_by_crowding, 0.25, formula=FORMULAS["best/1"]
    ),
    PBEST: Mutation(
        mutation.plan_current_to_pbest, 4, True, _DITHER, archive.archive_parents, 1.0, population.renew_ranked
    ),
    FRONT_TO_TOP: Mutation(
        mutation.plan_front_to_top, 4, True, archive_ratio=1.0, renew=population.renew_front_and_top
    ),
}
OWN_MUTATION = Mutation(mutation.plan_own, 4, False)
CROSSOVERS = {
    "bin": crossover.plan_binomial,
    "exp": crossover.plan_exponential,
    "exp-nowrap": crossover.plan_exponential_nowrap,
    "eig": eigen.plan_eigenvector,
}

DEFAULT_SETTINGS: dict[str, float] = {
    "members_per_dim": 10,
    "members_floor": 20,
    "members_ceiling": 10_000,
    "evals_per_dim": 100_000,
    "pbest_share": 0.11,
    "initial_F": 0.5,
    "initial_CR": 0.5,
    "learning_rate": 1.0,
}
_SHRINKING = {"shrinks": 1, "evals_per_dim": 10_000}
_LEHMER = {"weighted_means": 1, "lehmer_CR": 1}
_HISTORY = (control.draw_from_history, control.adapt_history, PBEST)
CONTROLS = {
    "fixed": Control(control.draw_scheduled),
    "jde": Control(
        control.draw_jde, control.adapt_jde, settings={"initial_CR": 0.9, "members_floor": 30, "members_ceiling": 100}
    ),
    "jade": Control(
        *_HISTORY,
        settings={
            "memory_size": 1,
            "learning_rate": 0.1,
            "pbest_share": 0.05,
            "members_per_dim": 10 / 3,
            "members_floor": 30,
            "members_ceiling": 400,
        },
    ),
    "shade": Control(
        *_HISTORY,
        True,
        {"memory_size": 100, "weighted_means": 1, "pbest_share": 0, "members_floor": 100, "members_ceiling": 100},
    ),
    "lshade": Control(
        *_HISTORY,
        True,
        {**_SHRINKING, **_LEHMER, "memory_size": 6, "members_per_dim": 18, "members_floor": 18, "archive_ratio": 2.6},
    ),
    "jso": Control(
        *_HISTORY,
        True,
        {
            **_SHRINKING,
            **_LEHMER,
            "memory_size": 5,
            "staged": 1,
            "learning_rate": 0.5,
            "initial_F": 0.3,
            "initial_CR": 0.8,
            "pbest_share": 0.25,
            "members_per_dim": 0,
            "members_per_root_log": 25,
        },
    ),
    "lsrtde": Control(
        control.draw_from_success_rate,
        control.adapt_success_rate,
        FRONT_TO_TOP,
        True,
        {**_SHRINKING, "memory_size": 5, "initial_CR": 1.0, "members_per_dim": 20},
    ),
    "auto": Control(
        *_HISTORY,
        True,
        {
            **_LEHMER,
            "shrinks": BLOCK,
            "memory_size": 6,
            "members_per_dim": 4,
            "members_floor": 16,
            "members_ceiling": 100,
            "archive_ratio": 2.0,
        },
    ),
}
_ADAPTIVE = [name for name in CONTROLS if name != "fixed"]
_PAIRED = [name for name in MUTATIONS if name not in ("best/1/z", FRONT_TO_TOP)]
_ALIASES = {"randbest/1": "rand-to-best/1", "c-to-r/1": "current-to-rand/1"}
_OPERATOR_NAMES: dict[Any, str] = {
    **{getattr(operators, one.terms.__name__): name for name, one in FORMULAS.items()},
    operators.binomial: "bin",
    operators.exponential: "exp",
    operators.exponential_nowrap: "exp-nowrap",
    operators.eigenvector: "eig",
}


def _squeezed(name: str) -> str:
    return re.sub(r"^de/|[-/_ ]", "", name.strip().lower())


def _look_up(what: str, name: Any, known: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{what} must be a name, one of {', '.join(known)}; not {shown(name)}")
    spellings = {_squeezed(spelling): _ALIASES.get(spelling, spelling) for spelling in (*known, *_ALIASES)}
    if spellings.get(_squeezed(name)) not in known:
        raise ValueError(f"unknown {what} {shown(name)}; choose from {', '.join(known)}")
    return spellings[_squeezed(name)]


def _operator(what: str, given: Any, known: Any) -> Any:
    if not callable(given):
        return _look_up(what, given, known)
    if given in _OPERATOR_NAMES:
        return _look_up(what, _OPERATOR_NAMES[given], known)
    if not (is_jitted(given) or JIT_DISABLED):
        raise TypeError(f"{what} must be a name or a kernel compiled with @numba.njit, not {shown(given)}")
    return given


@dataclass(frozen=True)
class Variant:
    """A recipe for differential evolution.

    Attributes:
        mutation: A name such as "best/1", or an `@njit` kernel like those of `jitde.operators`. Default: the control's.
        crossover: "bin", "exp", "exp-nowrap", "eig", or an `@njit` kernel.
        control: How F and CR are set: "fixed" (by the options), "jde", "jade", "shade", "lshade", "jso", "lsrtde" or
            "auto". It brings its paper's population size and reduction with it.
        ties: Whether a trial that equals its target replaces it. Default: as the control's paper has it.
        name: A label for results and tables.

    Example:
        >>> jitde.Variant("best/2", "exp", control="jde").name
        'jde/best/2/exp'
    """

    mutation: str | Callable[..., Any] | None = None
    crossover: str | Callable[..., Any] = "bin"
    control: str = "fixed"
    ties: bool | None = None
    name: str = ""

    def __post_init__(self) -> None:
        control = _look_up("control", self.control, CONTROLS)
        usual = CONTROLS[control]
        mutation = usual.mutation if self.mutation is None else _operator("mutation", self.mutation, MUTATIONS)
        crossover = _operator("crossover", self.crossover, CROSSOVERS)
        if (control == "lsrtde") != (mutation == FRONT_TO_TOP) or (control == "lsrtde" and callable(crossover)):
            raise ValueError(
                f"control 'lsrtde' and mutation {FRONT_TO_TOP!r} work only together, with a built-in crossover"
            )
        parts = [getattr(part, "__name__", part) for part in (mutation, crossover)]
        if control != "fixed":
            parts = [control] + parts[:1] * (mutation != usual.mutation) + parts[1:] * (crossover != "bin")
        elif parts == ["best/1/z", "bin"]:
            del parts[1]
        ties = usual.ties if self.ties is None else flag("ties", self.ties)
        name = str(self.name) or "/".join(parts)
        for field, value in {
            "control": control,
            "mutation": mutation,
            "crossover": crossover,
            "ties": ties,
            "name": name,
        }.items():
            object.__setattr__(self, field, value)


def mutation_of(variant: Variant) -> Mutation:
    return MUTATIONS[variant.mutation] if isinstance(variant.mutation, str) else OWN_MUTATION


def judge_of(variant: Variant, constrained: bool) -> Any:
    if variant.mutation == FRONT_TO_TOP:
        return selection.judge_into_front
    return selection.judge_by_feasibility if constrained else selection.judge_by_value


def variants() -> list[str]:
    """The names that `variant` takes. An adaptive one may also be followed by a crossover, as in "lshade/eig".

    Example:
        >>> jitde.variants()[:3]
        ['auto', 'jde', 'jade']
    """
    return ["auto", *_ADAPTIVE[:-1], "best/1/z", *(f"{first}/{second}" for first in _PAIRED for second in CROSSOVERS)]


@functools.cache
def _spellings() -> dict[str, tuple[str | None, str, str]]:
    spellings: dict[str, tuple[str | None, str, str]] = {}
    for suffix, crossover_name in {"": "bin", **{name: name for name in CROSSOVERS}}.items():
        for name in (*_PAIRED, "best/1/z", *_ALIASES):
            spellings[_squeezed(name + suffix)] = (name, crossover_name, "fixed")
        for name in _ADAPTIVE:
            spellings[_squeezed(name + suffix)] = (None, crossover_name, name)
    return spellings


@functools.lru_cache(maxsize=256)
def _named(name: str) -> Variant:
    if _squeezed(name) not in _spellings():
        near = nearest(name.lower().removeprefix("de/"), variants(), 3)
        hint = f"did you mean {' or '.join(map(repr, near))}?" if near else "try 'auto', 'lshade' or 'rand/1/bin';"
        raise ValueError(f"unknown variant {shown(name)}: {hint} jitde.variants() lists them all")
    return Variant(*_spellings()[_squeezed(name)])


def as_variant(value: Any) -> Variant:
    if isinstance(value, str):
        return _named(str(value))
    if not isinstance(value, Variant):
        raise TypeError(f"variant must be a name such as 'best/1/bin' or a jitde.Variant, not {shown(value)}")
    return value


_TAKERS: dict[str, tuple[Callable[[Variant], bool], str]] = {
    "F": (lambda variant: variant.control == "fixed", "the classic variants, such as 'rand/1/bin'"),
    "CR": (lambda variant: variant.control == "fixed", "the classic variants, such as 'rand/1/bin'"),
    "K": (lambda variant: variant.mutation == "current-to-rand/1", "the current-to-rand/1 variants"),
    "archive_size": (
        lambda variant: mutation_of(variant).archive is not None and variant.control != "auto",
        "best/1/z, jade, shade, lshade, jso and the current-to-pbest/1 variants",
    ),
}
VARIANT_OPTIONS = tuple(_TAKERS)


def takes(variant: Variant, option: str) -> bool:
    return _TAKERS[option][0](variant)


def require_taker(chosen: list[Variant], option: str) -> None:
    if not any(map(_TAKERS[option][0], chosen)):
        names = " or ".join(repr(variant.name) for variant in chosen[:5])
        raise ValueError(f"{option} is not used by variant {names}: it is for {_TAKERS[option][1]}")
