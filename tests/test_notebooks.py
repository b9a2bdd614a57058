import re
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
REDRAW = "store its figures with: python scripts/draw_doc_pictures.py notebooks"
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def jupyter():
    """One for all the notebooks, which spares starting Python and numba for each."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    yield manager
    manager.shutdown_kernel()


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shows_its_figure_once(cell):
    pictures = sum("image/png" in each.get("data", {}) for each in cell.outputs)
    return pictures == cell.source.splitlines()[-1].startswith("plot.")


@each_notebook
def test_notebook_is_stored_with_its_figures_and_nothing_of_the_machine(path):
    for cell in code_cells(nbformat.read(path, as_version=4)):
        assert cell.execution_count and shows_its_figure_once(cell), REDRAW
        assert "execution" not in cell.metadata, REDRAW
        for each in cell.outputs:
            text = each.get("text", "") + each.get("data", {}).get("text/plain", "")
            assert not re.search(r"\r|Compiling|Warning| at 0x|(^|\s)/\w+/|:\\", text), text


@each_notebook
def test_notebook_says_how_to_get_jupyter(path):
    opening = nbformat.read(path, as_version=4).cells[0].source
    assert re.search(r'`pip install "?\.\S* jupyterlab`', opening) and "`jupyter lab" in opening


@each_notebook
def test_notebook_runs_and_shows_each_figure_once(path, jupyter, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    afresh = f"%reset -f\n__import__('os').chdir({str(tmp_path)!r})"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))
    client = NotebookClient(notebook, jupyter, timeout=600)
    client.execute()
    client.kc.stop_channels()
    for cell in cells:
        assert shows_its_figure_once(cell), cell.source
        assert not any("Warning" in each.get("text", "") for each in cell.outputs), cell.outputs


def test_explore_shows_its_page_in_the_cell_and_goes_on_serving(jupyter, tmp_path):
    code = f"import os, gridsim\nos.chdir({str(tmp_path)!r})\ngridsim.explore('single-square')"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    client = NotebookClient(notebook, jupyter, timeout=120)
    client.execute()
    client.kc.stop_channels()
    shown = notebook.cells[0].outputs[-1].data["text/html"]
    with build_opener(ProxyHandler({})).open(re.match('<iframe src="(.*?)"', shown)[1]) as page:
        assert b"Draw on the map" in page.read()
