from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.fixture(scope="module")
def jupyter():
    """One for all the notebooks, which spares starting Python and numba for each."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    yield manager
    manager.shutdown_kernel()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_shows_each_figure_once(path, jupyter, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "store notebooks without their outputs"
    afresh = f"%reset -f\n__import__('os').chdir({str(tmp_path)!r})"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))
    client = NotebookClient(notebook, jupyter, timeout=600)
    client.execute()
    client.kc.stop_channels()
    for cell in cells:
        pictures = sum("image/png" in each.get("data", {}) for each in cell.outputs)
        assert pictures == cell.source.splitlines()[-1].startswith("plot."), cell.source
        assert not any("Warning" in each.get("text", "") for each in cell.outputs), cell.outputs
