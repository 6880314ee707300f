"""Write each tutorial of the manual as a notebook in this folder. The tests compare the two."""

import re
from pathlib import Path

import nbformat
from nbformat import v4

HERE = Path(__file__).parent
TUTORIALS = ("tutorial", "events")
_EXAMPLE = re.compile(r"^```python\n(.*?)\n```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _prose(text: str) -> list[nbformat.NotebookNode]:
    with_links = re.sub(r"\]\((?!http)", "](../docs/", text.strip())
    return [v4.new_markdown_cell(with_links)] if with_links else []


def notebook(name: str) -> nbformat.NotebookNode:
    """Return a page as cells. Each example has the output that the page shows."""
    parts = _EXAMPLE.split((HERE.parent / "docs" / f"{name}.md").read_text("utf-8"))
    cells = _prose(parts[0])
    for code, shown, prose in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        outputs = [v4.new_output("stream", text=shown)] if shown else []
        cells += [v4.new_code_cell(code, outputs=outputs), *_prose(prose)]
    for number, cell in enumerate(cells):
        cell.id = str(number)  # in place of a random one
    return v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


if __name__ == "__main__":
    for name in TUTORIALS:
        nbformat.write(notebook(name), HERE / f"{name}.ipynb")
