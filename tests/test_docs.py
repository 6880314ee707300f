"""The Python examples of each page run, in order, and print what the page shows."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
DECIMAL = re.compile(r"-?\d+\.\d*(?:e-?\d+)?")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.jax] if page.stem == "diagnostics" else [])
    for page in PAGES
    if EXAMPLE.search(page.read_text())
]


def words(output):
    return re.sub("-+", "-", DECIMAL.sub(" ", output)).split()


def decimals(output):
    return [float(number) for number in DECIMAL.findall(output)]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLE.findall(page.read_text()):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert words(printed) == words(shown)
            # Machines round differently, which can move an item in or out of a few lists.
            assert decimals(printed) == pytest.approx(decimals(shown), rel=0.03, abs=0.002)
    assert "coreals" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("name", ["tutorial", "events"])
def test_a_notebook_is_its_page_whose_examples_are_run(name):
    make = runpy.run_path(ROOT / "examples/make_notebooks.py")["notebook"]
    saved = nbformat.read(ROOT / f"examples/{name}.ipynb", 4)
    nbformat.validate(saved)
    assert saved == make(name), "run examples/make_notebooks.py"
    examples = EXAMPLE.findall((ROOT / f"docs/{name}.md").read_text())
    cells = [cell.source + "\n" for cell in saved.cells if cell.cell_type == "code"]
    assert cells == [code for code, _ in examples]


def test_the_headline_figures_are_those_of_the_manual():
    headlines = (ROOT / "README.md").read_text().partition("## Speed and accuracy")[2]
    headlines = headlines.partition("\n## ")[0]
    manual = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("benchmarks", "choosing"))
    figure = re.compile(r"(?<![\w.])\d+(?:\.\d+)?\b")
    assert set() < set(figure.findall(headlines)) <= set(figure.findall(manual))


def test_the_table_of_options_is_current():
    made = runpy.run_path(ROOT / "docs/make_options.py")
    assert made["PAGE"].read_text() == made["page"](), "run docs/make_options.py"
