"""Models to fit, written as for SciPy's curve_fit, with simulated curves."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import cbook
from numba import njit

compiled = njit(error_model="numpy")


class Case(NamedTuple):
    model: Any
    t: np.ndarray
    noise: float
    bounds: dict[str, tuple[float, float]]
    usual: list[tuple[float, float]]  # where the true parameters are drawn from

    def simulate(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The true parameters, and the curves."""
        rng = np.random.default_rng(0)
        truths = rng.uniform(*np.transpose(self.usual), (count, len(self.usual)))
        curves = rng.normal(0, self.noise, (count, self.t.size))
        for curve, truth in zip(curves, truths, strict=True):
            curve += self.model(self.t, *truth)
        return truths, curves


@compiled
def ivim(b: np.ndarray, signal: float, perfused: float, pseudo: float, diffusion: float) -> np.ndarray:
    """Intravoxel incoherent motion (Le Bihan and others 1988)."""
    return signal * (perfused * np.exp(-b * pseudo) + (1 - perfused) * np.exp(-b * diffusion))


@compiled
def _bell(x: np.ndarray, area: float, centre: float, width: float) -> np.ndarray:
    return area / (width * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((x - centre) / width) ** 2)


@compiled
def peaks(x: np.ndarray, a1: float, c1: float, w1: float, a2: float, c2: float, w2: float, base: float) -> np.ndarray:
    return _bell(x, a1, c1, w1) + _bell(x, a2, c2, w2) + base


@compiled
def chirp(t: np.ndarray, size: float, frequency: float, sweep: float, phase: float) -> np.ndarray:
    return size * np.sin(phase + t * (frequency + sweep * t))


@compiled
def growth(hours: np.ndarray, first: float, rate: float, food: float, death: float) -> np.ndarray:
    """A culture that eats its medium, by Euler steps. It is not pointwise, so it runs as written."""
    cells, now = np.empty_like(hours), first
    for k in range(hours.size):
        cells[k] = now
        for _ in range(5):
            born = rate * now * food / (1 + food) / 5
            now, food = now + born - death * now / 5, max(food - born, 0.0)
    return cells


_PEAK_BOUNDS = {
    f"{name}{k}": pair for k in "12" for name, pair in zip("acw", [(0, 100), (0, 60), (0.3, 15)], strict=True)
}
CASES = {
    "ivim": Case(
        ivim,
        np.append(0, np.geomspace(8, 1000, 15)),
        0.02,
        {"signal": (0, 2), "perfused": (0, 0.6), "pseudo": (0.004, 0.2), "diffusion": (1e-4, 4e-3)},
        [(0.7, 1.3), (0.1, 0.35), (0.02, 0.1), (6e-4, 2e-3)],
    ),
    "peaks": Case(
        peaks,
        np.linspace(0, 60, 150),
        0.05,
        _PEAK_BOUNDS | {"base": (-3, 3)},
        [(5, 20), (8, 52), (1, 3)] * 2 + [(0, 1)],
    ),
    "chirp": Case(
        chirp,
        np.linspace(0, 3, 120),
        0.2,
        {"size": (0, 8), "frequency": (0, 40), "sweep": (0, 4), "phase": (-4, 4)},
        [(1, 3), (3, 35), (0.3, 3), (-3, 3)],
    ),
    "growth": Case(
        growth,
        np.arange(48.0),
        0.1,
        {"first": (1e-3, 1), "rate": (0, 2), "food": (0, 50), "death": (0, 0.5)},
        [(0.02, 0.2), (0.3, 0.7), (5, 15), (0.02, 0.08)],
    ),
}


@compiled
def rhythms(t: np.ndarray, a: float, f: float, p: float, b: float, g: float, q: float, mean: float) -> np.ndarray:
    return mean + a * np.sin(2 * np.pi * f * t + p) + b * np.sin(2 * np.pi * g * t + q)


@compiled
def hills(
    x: np.ndarray, a: float, c: float, w: float, b: float, d: float, v: float, h: float, e: float, u: float, base: float
) -> np.ndarray:
    first, second = a * np.exp(-(((x - c) / w) ** 2)), b * np.exp(-(((x - d) / v) ** 2))
    return base + first + second + h * np.exp(-(((x - e) / u) ** 2))


def measured_cases() -> dict[str, tuple[Case, np.ndarray]]:
    """With their curves, from the sample data that comes with Matplotlib."""
    eeg = np.fromfile(str(cbook.get_sample_data("eeg.dat", asfileobj=False))).reshape(800, 4).T
    terrain = np.load(str(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)))["elevation"][::20] * 1.0
    rhythm, hill = [(0.0, 5.0), (0.1, 30.0), (-np.pi, np.pi)], [(0.0, 1000.0), (0.0, 403.0), (3.0, 150.0)]
    waves = dict(zip([*"afpbgq", "mean"], [*rhythm * 2, (-2.0, 2.0)], strict=True))
    bumps = dict(zip([*"acwbdvheu", "base"], [*hill * 3, (0.0, 1000.0)], strict=True))
    return {
        "EEG": (Case(rhythms, np.arange(800) / 80, 0, waves, []), eeg),
        "terrain": (Case(hills, np.arange(403.0), 0, bumps, []), terrain),
    }
