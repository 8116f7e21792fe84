"""How a fit takes turns at its searches: as `auto` does, with hops along the incumbent's valley and its own rules."""

from ..._runtime.stages import compact_stage
from ..auto.episode import Episode, Kinds
from ..auto.evidence import NOT_ENOUGH, Evidence
from ..auto.portfolio import Portfolio, forced_kind, has_episode_ended, may_stop, next_kind, open_episode, stop_or_go_on
from ..auto.table import ROWS
from ..core.pool import Pool
from ..core.settings import Settings, Stages
from ..core.space import Problem, Space
from ..core.state import State
from .stopping import Appraisal, wants_valley_hop, weigh_fit

_SCAN, _VALLEY = ROWS["scan"], ROWS["valley"]


@compact_stage
def begin_fit_episode(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    portfolio: Portfolio,
    evidence: Evidence,
    appraisal: Appraisal,
    kind: int,
) -> None:
    kind = forced_kind(pool, state, episode, portfolio, evidence, kind)
    if state.generations == 0:
        appraisal.effort, appraisal.valley_hops, appraisal.is_rough, episode.first_line = 1.0, 0, 0, 0
        for j in range(space.dim):
            appraisal.errors[j] = appraisal.valleys[0, j] = appraisal.valleys[1, j] = 0.0
    elif kind < 0 and wants_valley_hop(appraisal, evidence):
        kind = _VALLEY
    kind = next_kind(settings, space, kinds, portfolio, evidence, appraisal.effort) if kind < 0 else kind
    open_episode(state, episode, portfolio, kind)


@compact_stage
def steer_fit(
    settings: Settings,
    stages: Stages,
    problem: Problem,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    portfolio: Portfolio,
    evidence: Evidence,
    appraisal: Appraisal,
) -> int:
    has_ended = has_episode_ended(settings, space, pool, state, kinds, episode, portfolio, evidence)
    verdict, following = NOT_ENOUGH, -1
    if has_ended:
        if evidence.found_at == state.nfev:
            appraisal.valley_hops = 0
        if episode.first_line and appraisal.effort > 0 and not portfolio.idle_scans:
            following = _SCAN  # a parameter has no slope, as a step's place has none
        elif may_stop(settings, state):
            verdict = weigh_fit(space, pool, state, kinds.rules, appraisal, evidence)
    return stop_or_go_on(stages, problem, space, state, kinds, portfolio, has_ended, verdict, following)
