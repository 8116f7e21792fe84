"""The examples in the README and the docs run, and their links lead somewhere."""

import re

import pytest
from matplotlib import pyplot

import jitde
from jitde._request.options import Options

from .support import ROOT

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {
    name: blocks
    for name, page in PAGES.items()
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run_and_print_what_they_say(name, tmp_path, monkeypatch, capsys):
    """A comment after a `print` is the start of its output."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in EXAMPLES[name]:
        exec(compile(block, name, "exec"), namespace)
        printed = capsys.readouterr().out.splitlines()
        for claim in re.findall(r"^\s*print\(.*\)  # (.*)", block, re.MULTILINE):
            assert any(line.startswith(claim) for line in printed), (claim, printed)
    pyplot.close("all")


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        target = PAGES[name].parent / (path or name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_every_option_and_public_name():
    text = PAGES["reference.md"].read_text("utf-8")
    assert not [
        name for name in (*Options.__annotations__, *jitde.__all__) if not re.search(rf"`(jitde\.)?{name}\b", text)
    ]
