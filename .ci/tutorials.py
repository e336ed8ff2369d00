"""Run the tutorials, and then the code in their folded answers.

Usage: python .ci/tutorials.py [--save] [NOTEBOOK ...]. With --save, they keep their new output.
"""

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "tutorials"
ANSWER = re.compile(r"<details>.*?</details>", re.DOTALL)
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def without_widget(output: nbformat.NotebookNode) -> bool:
    """A panel leaves its still picture, and a progress bar leaves nothing."""
    widget = output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    return not widget or "image/png" in output["data"]


named = [Path(word) for word in sys.argv[1:] if word != "--save"]
for path in named or sorted(FOLDER.glob("*.ipynb")):
    notebook = nbformat.read(path, 4)
    count, text = len(notebook.cells), "".join(cell.source for cell in notebook.cells)
    answers = CODE.findall("".join(ANSWER.findall(text)))
    notebook.cells += map(nbformat.v4.new_code_cell, answers)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook,
            timeout=300,
            record_timing=False,
            store_widget_state=False,
            coalesce_streams=True,
        )
        client.execute(cwd=folder)
    print(f"{path.name}: {count} cells, and {len(answers)} in answers", flush=True)
    if "--save" in sys.argv:
        del notebook.cells[count:]
        notebook.metadata["language_info"] = {"name": "python"}
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = list(filter(without_widget, cell.outputs))
        nbformat.write(notebook, path)
