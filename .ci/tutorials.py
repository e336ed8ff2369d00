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

named = [Path(word) for word in sys.argv[1:] if word != "--save"]
for path in named or sorted(FOLDER.glob("*.ipynb")):
    notebook = nbformat.read(path, 4)
    count, text = len(notebook.cells), "".join(cell.source for cell in notebook.cells)
    answers = CODE.findall("".join(ANSWER.findall(text)))
    notebook.cells += map(nbformat.v4.new_code_cell, answers)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook, timeout=300, record_timing=False, store_widget_state=False
        )
        client.execute(cwd=folder)
    print(f"{path.name}: {count} cells, and {len(answers)} in answers", flush=True)
    if "--save" in sys.argv:
        del notebook.cells[count:]
        for output in (one for cell in notebook.cells for one in cell.get("outputs", ())):
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        nbformat.write(notebook, path)
