"""Random objectives from a seed, full of what makes lanes hard. `python -m tests.compiler.programs 0 99` tries many."""

import math
import random
import sys

import numpy as np
from numba import njit

from .forms import Forms

DIM = 5
_NUMBERS, _ARRAYS = "abc", "uv"
_TABLE = np.linspace(-1.0, 2.0, 7)


class _Author:
    def __init__(self, seed):
        self.random, self.counters = random.Random(seed), 0

    def pick(self, *forms):
        """One of these, with each {kind} filled in."""
        text = self.random.choice(forms)
        while "{" in text:
            kind = text[text.index("{") + 1 : text.index("}")]
            text = text.replace(f"{{{kind}}}", str(getattr(self, kind)()), 1)
        return text

    def name(self):
        return self.random.choice(_NUMBERS)

    def array(self):
        return self.random.choice(_ARRAYS)

    def digit(self):
        return self.random.randrange(DIM)

    def atom(self):
        return self.pick("{name}", "{name}", "x[{digit}]", "{array}[{digit}]", "data[{digit}]", "0.{digit}5", "k")

    def index(self):
        return self.pick("k % 5", "-1 - k % 5", "{digit}", "int(2 * abs(x[{digit}])) % 5")

    def number(self):
        return self.pick(
            *("{atom} + {atom}", "{atom} * {atom} - {atom}", "{atom} / (1 + abs({atom}))", "max({atom}, {atom})"),
            *("math.tanh({atom})", "math.exp(-abs({atom}))", "math.erf({atom})", "abs({atom}) ** 0.3", "{atom} % 0.7"),
            *("{array}[{index}]", "data[{index}]", "_TABLE[{index}]", "{array}.sum() / 5", "{array}[1:].max()"),
            *("({atom} if {test} else {atom})", "_clipped({atom}, {atom})", "(12 // k if k != 0 else 0)"),
            "abs(complex({atom}, {atom}) / complex(2.5, {atom}))",
        )

    def test(self):
        return self.pick(
            *("{atom} > {atom}", "x[{digit}] > 0", "x[{digit}] > 1.5", "k % 2 == 0", "data[{digit}] > 0"),
            *("x[{digit}] < 0 and {name} > -1", "{name} > 1 or x[{digit}] < -1"),
        )

    def step(self):
        return self.pick(
            *["{name} = {number}", "{name} += 0.5 * ({number})"] * 4,
            *(
                "{array}[{index}] = {number}",
                "x[{digit}] = math.tanh({atom})",
                "k = int(3 * abs(x[{digit}]))",
                "k += 1",
            ),
            *(
                "{array} = 0.5 * {array} + {atom}",
                "u, v = v, u",
                "{array} = {array}.copy()",
                "{array} = _turned({array})",
            ),
            *("{array}[1:] = {array}[:-1]", "{name} = np.ones(1 + k % 4).sum()", "{name} += np.sum({array} > {atom})"),
            *("w = data if {test} else {array}", "{name} -= w[{index}]", "{array} = np.zeros(5)"),
        )

    def lines(self, depth, in_loop):
        for _ in range(self.random.randint(1, 3) if depth else 5):
            chance = self.random.random() + 0.17 * depth
            if chance > 0.62:
                yield self.step()
                continue
            self.counters += 1
            counter = f"i{self.counters}"
            if chance < 0.3:
                yield self.pick("if {test}:")
                yield from (f"    {line}" for line in self.lines(depth + 1, in_loop))
                ending = self.pick("pass", "pass", "return {number}", *("break", "continue") * in_loop)
                yield f"    {ending}"
                if self.random.random() < 0.5:
                    yield "else:"
                    yield from (f"    {line}" for line in self.lines(depth + 1, in_loop))
            else:
                yield f"for {counter} in range({self.pick('3', 'x.size', 'k % 4', 'int(2 * abs(x[{digit}]))')}):"
                yield self.pick(f"    k = {counter}", "    pass", "    if {test}: break", "    if {test}: continue")
                yield from (f"    {line}" for line in self.lines(depth + 1, True))
                yield self.pick("    pass", "    if {test}: break", "    if x[{digit}] > 1.9: raise ValueError('far')")


@njit
def _clipped(value, limit):
    if value > abs(limit):
        return abs(limit)
    return value


@njit
def _turned(values):
    return np.array([values[1], values[2], values[3], values[4], -values[0]])


def source(seed):
    lines = [
        "a, b, c, k, u, v, w = x[0], 0.5, data[1], 1, x.copy(), data.copy(), data",
        *_Author(seed).lines(0, False),
        "return a + 2 * b + 3 * c + k + u[0] + u[3] - v[1] - v[4]",
    ]
    return "\n    ".join(["def program(x, data):", *lines])


def check(seed):
    names = dict(globals(), math=math)
    exec(source(seed), names)
    rng = np.random.default_rng(seed)
    points = rng.uniform(-2, 2, (61, DIM))
    points[40:] = points[40] + rng.normal(0, 0.05, (21, DIM))  # lanes that mostly agree take other paths
    Forms(njit(names["program"]), rng.normal(size=DIM)).assert_faithful(points)


if __name__ == "__main__":
    for each in range(*map(int, sys.argv[1:])):
        check(each)
