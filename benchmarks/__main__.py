"""Measure, and rewrite the tables of docs/performance.md and the chart."""

import argparse
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding

from . import effort, fits, fronts, nist, objectives, published, quality, shared, speed, sweeps
from .timing import Table

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def machine() -> Table:
    packages = ("numba", "numpy", "scipy", "genoxide", "pygmo", "minionpy", "ioh", "cma", "lmfit", "distributed")
    cpu = f"{os.cpu_count()} cores, {platform.machine()} ({binding.get_host_cpu_name()}), {platform.system()}"
    software = ", ".join([f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in packages)])
    return [["Hardware", "Software"], [cpu, software]]


SECTIONS = {
    measure.__name__: measure
    for measure in (
        *(
            machine,
            objectives.objectives,
            speed.peers,
            speed.rastrigin,
            speed.variants,
            speed.python_objective,
            speed.scaling,
            speed.threads,
            speed.startup,
        ),
        *(sweeps.sweep_growth, sweeps.sweep_overheads, nist.nist, quality.bbob, quality.archive),
        *(
            fits.fits,
            fits.measured_fits,
            fits.choices,
            shared.shared_fits,
            fits.fit_growth,
            fits.fit_overheads,
            effort.effort,
            effort.small_budgets,
        ),
        *(fronts.fronts, fronts.front_speed),
        *(published.classic_table, published.cec_2017),
    )
}


def _write(name: str, table: Table) -> str:
    heading, *rows = table
    text = "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] + ["--:"] * (len(heading) - 1), *rows])
    page, found = re.subn(rf"(<!-- {name} -->\n)(\|.*\n)*", lambda match: match[1] + text, PAGE.read_text("utf-8"))
    if not found:
        raise ValueError(f"{PAGE.name} has no line <!-- {name} --> to put the table under")
    PAGE.write_text(page, "utf-8")
    return text


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--nist", type=Path, metavar="FOLDER", help="of NIST's .dat files; without it that table stays")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(SECTIONS):
        parser.error(f"no table is named {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    if given.nist and not any(given.nist.glob("*.dat")):
        parser.error(f"--nist {given.nist} holds no .dat files")
    for name in given.tables or SECTIONS:
        if name != "nist":
            print(_write(name, SECTIONS[name]()), flush=True)
        else:
            print(_write(name, nist.nist(given.nist)) if given.nist else "nist: skipped, as it needs --nist\n")


if __name__ == "__main__":
    main()
