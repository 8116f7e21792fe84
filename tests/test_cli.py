import json

import numpy as np
import pytest

import jitde
from jitde import _cli

from .support import run_script


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "model.py").write_text(
        "print('loading')\ndef bowl(x):\n    return ((x - 1) ** 2).sum()\ndef broken(x):\n    raise KeyError('a\\nb')\n"
    )

    def run(line):
        try:
            status = _cli.main(line.split())
        except SystemExit as ended:
            status = ended.code
        return status, *capsys.readouterr()

    return run


def test_as_a_module():
    script = "import runpy; runpy.run_module('jitde', run_name='__main__')"
    answer = json.loads(run_script(script, "minimize", "rastrigin", "--dim", 10, "--seed", 1, "--json"))
    assert (answer["stop"], len(answer["x"])) == ("converged", 10)
    assert answer["fun"] < 1e-8


@pytest.mark.parametrize("bounds", ["-5,5 --dim 2", "-5 5 --dim 2", "-5,5 0,3"])
def test_a_function_from_a_file(command, bounds):
    status, output, _ = command(f"minimize model.py:bowl --bounds {bounds} --variant best1bin --seed 1 --json")
    assert status == 0
    np.testing.assert_allclose(json.loads(output)["x"], [1, 1], atol=1e-6)


def test_budget(command):
    assert json.loads(command("minimize sphere --max-evals 1e2 --json")[1])["nfev"] == 100


def test_variants(command):
    assert command("variants")[1].split() == jitde.variants()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("minimize rastrign", "rastrigin"),
        ("minimize sphere --dim 0", "--dim must be"),
        ("minimize sphere --dim two", "--dim"),
        ("minimize sphere --bounds 1", "--bounds must be pairs"),
        ("minimize sphere --bounds 5,1", "low bound above"),
        ("minimize sphere --bounds 0,1 0,2 --dim 3", "2 pairs"),
        ("minimize sphere --variant lshad", "lshade"),
        ("minimize model.py:bowl", "needs --bounds"),
        ("minimize absent.py:bowl --bounds 0,1", "no Python file"),
        ("minimize model.py:bowel --bounds 0,1", "did you mean 'bowl'"),
        ("minimize model.py:broken --bounds 0,1", "KeyError"),
    ],
)
def test_an_error_is_one_line(command, line, message):
    status, _, errors = command(line)
    assert status != 0
    assert message in errors
    assert len(errors.splitlines()) == 1


def test_after_warmup_only_the_objective_is_compiled(command):
    assert "kernels are ready" in command("warmup")[1]
    script = """
        import jitde
        from numba.core import event
        from tests.support import SAMPLE_VARIANTS, box, sphere
        jitde.minimize(sphere, box(2), max_evals=9)
        with event.install_recorder("numba:compile") as compilations:
            options = dict(max_evals=300, threads=2, repair="clip", integrality=[1, 0])
            jitde.minimize(sphere, box(2), history=True, **options)
            jitde.sweep(sphere, box(2), variant=jitde.each(SAMPLE_VARIANTS), **options)
            jitde.differential_evolution(sphere, box(2), maxiter=2, polish=False)
        print([entry.data["dispatcher"].__name__ for _, entry in compilations.buffer])
    """
    assert run_script(script) == "[]"
