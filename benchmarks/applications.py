"""Objectives in the style of their fields: arrays, helpers, branches and `exp`. Their data are simulated."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit


class Application(NamedTuple):
    fun: Any
    bounds: list[tuple[float, float]]
    args: tuple[Any, ...]


@njit
def _seir_rates(state, contact, onset, recovery):
    susceptible, exposed, infectious = state
    infections = contact * susceptible * infectious
    return np.array([-infections, infections - onset * exposed, onset * exposed - recovery * infectious])


@njit
def epidemic(x, cases):
    """The Poisson deviance of an SEIR model with a lockdown, by the midpoint rule."""
    contact, onset, recovery, lockdown, cut = x
    state, deviance = np.array([1.0, 1e-4, 0.0]), 0.0
    for day in range(cases.size):
        rate = contact * (1 - cut) if day > lockdown else contact
        middle = state + 0.5 * _seir_rates(state, rate, onset, recovery)
        state = state + _seir_rates(middle, rate, onset, recovery)
        expected = max(1e6 * onset * state[1], 1e-9)
        deviance += expected - cases[day] * np.log(expected)
    return deviance


@njit
def garch(x, returns):
    """The negative log-likelihood of a GJR-GARCH(1, 1) model."""
    floor, shock, leverage, persistence = x
    if shock + leverage / 2 + persistence >= 1:
        return 1e9
    variance = np.empty(returns.size)
    variance[0] = returns.var()
    for t in range(1, returns.size):
        weight = shock + leverage if returns[t - 1] < 0 else shock
        variance[t] = floor + weight * returns[t - 1] ** 2 + persistence * variance[t - 1]
    return 0.5 * np.sum(np.log(variance) + returns**2 / variance)


@njit
def _normal(z):
    return 0.5 * (1 + math.erf(z / math.sqrt(2)))


@njit
def option_prices(x, strikes, years, quotes):
    """The misfit of Merton's jump diffusion to call prices."""
    volatility, intensity, jump, spread = x
    drift, misfit = math.exp(jump + spread**2 / 2) - 1, 0.0
    for k in range(strikes.size):
        price, weight = 0.0, math.exp(-intensity * years[k])
        for count in range(8):
            deviation = math.sqrt(volatility**2 * years[k] + count * spread**2)
            forward = math.exp(count * (jump + spread**2 / 2) - intensity * drift * years[k])
            d = math.log(forward / strikes[k]) / deviation + deviation / 2
            price += weight * (forward * _normal(d) - strikes[k] * _normal(d - deviation))
            weight *= intensity * years[k] / (count + 1)
        misfit += (price - quotes[k]) ** 2
    return misfit


@njit
def antenna(gaps, sines):
    """The highest side lobe, in decibels, of a line of evenly fed elements."""
    field = np.ones(sines.size, np.complex128)
    for position in np.cumsum(gaps):
        field += np.exp(2j * np.pi * position * sines)
    return 20 * np.log10(np.abs(field).max() / (gaps.size + 1))


@njit
def cooling_wall(x, inside):
    """The misfit of a wall's temperature, by explicit finite differences."""
    diffusivity, transfer, outside = x
    temperature, misfit = np.full(16, 20.0), 0.0
    for step in range(inside.size):
        change = np.zeros_like(temperature)
        change[1:-1] = diffusivity * (temperature[2:] - 2 * temperature[1:-1] + temperature[:-2])
        change[0] = diffusivity * (temperature[1] - temperature[0]) + transfer * (outside - temperature[0])
        change[-1] = diffusivity * (temperature[-2] - temperature[-1])
        temperature = temperature + change
        misfit += (temperature[3] - inside[step]) ** 2
    return misfit


@njit
def robot_arm(angles, lengths, goals):
    """How far a planar arm's tip is from its goals, with a penalty for jerky motion."""
    poses, cost = angles.reshape(len(goals), -1), 0.0
    for k in range(len(goals)):
        headings = np.cumsum(poses[k])
        tip = np.array([np.sum(lengths * np.cos(headings)), np.sum(lengths * np.sin(headings))])
        cost += np.linalg.norm(tip - goals[k])
        if k:
            cost += 0.05 * np.sum((poses[k] - poses[k - 1]) ** 2)
    return cost


@njit
def shortfall(x, scenarios):
    """The mean of a portfolio's worst twentieth of losses."""
    losses = np.sort(-(scenarios @ (x / max(x.sum(), 1e-9))))
    return losses[-(losses.size // 20) :].mean()


@njit
def dosing(x, times, measured):
    """The log misfit of a one-compartment drug model with saturable clearance, with steps that adapt."""
    absorption, most_cleared, half_level, volume = x
    gut, blood, now, misfit = 100.0, 0.0, 0.0, 0.0
    for k in range(times.size):
        while now < times[k]:
            level = blood / volume
            change = absorption * gut - most_cleared * level / (half_level + level)
            step = min(times[k] - now, 0.25, 0.05 * (blood + 10) / (abs(change) + 1e-9))
            gut, blood, now = gut * math.exp(-absorption * step), max(blood + change * step, 0.0), now + step
        misfit += math.log((blood / volume + 1e-3) / measured[k]) ** 2
    return misfit


def applications() -> dict[str, Application]:
    rng, days, hours = np.random.default_rng(1), np.arange(90), np.array([0.5, 1, 2, 4, 6, 8, 12, 24])
    strikes, years = np.tile(np.linspace(0.8, 1.2, 5), 3), np.repeat([0.25, 0.5, 1.0], 5)
    quotes = np.maximum(1 - strikes, 0) + 0.09 * np.sqrt(years) * np.exp(-3 * abs(1 - strikes) / np.sqrt(years))
    goals = np.array([[2.0, 1.0], [1.0, 2.0], [-0.5, 2.2]])
    return {
        "epidemic": Application(
            epidemic,
            [(0.1, 1), (0.1, 0.5), (0.05, 0.5), (10, 80), (0, 1)],
            (rng.poisson(2000 * np.exp(-(((days - 45) / 18) ** 2))).astype(float),),
        ),
        "garch": Application(garch, [(1e-3, 1), (0, 0.3), (0, 0.3), (0, 1)], (rng.standard_t(6, 500),)),
        "option_prices": Application(
            option_prices, [(0.05, 0.5), (0, 2), (-0.3, 0.1), (0.01, 0.4)], (strikes, years, quotes)
        ),
        "antenna": Application(antenna, [(0.4, 1.0)] * 9, (np.linspace(0.15, 1, 60),)),
        "cooling_wall": Application(
            cooling_wall,
            [(0.01, 0.4), (0.01, 0.4), (-10, 15)],
            (5 + 15 * np.exp(-np.arange(100) / 70) + rng.normal(0, 0.1, 100),),
        ),
        "robot_arm": Application(robot_arm, [(-np.pi, np.pi)] * 12, (np.array([1.0, 0.8, 0.6, 0.4]), goals)),
        "shortfall": Application(shortfall, [(0, 1)] * 10, (rng.standard_t(4, (200, 10)) * 0.01,)),
        "dosing": Application(
            dosing,
            [(0.2, 3), (1, 30), (0.5, 10), (5, 40)],
            (hours, 5 * (np.exp(-hours / 9) - np.exp(-hours)) * rng.lognormal(0, 0.1, hours.size)),
        ),
    }
