"""Draws the manual's pictures, by running the pages' own examples, and those of the notebooks.

    python scripts/draw_doc_pictures.py                   the pictures in docs/images
    python scripts/draw_doc_pictures.py tutorial plans    those of some pages
    python scripts/draw_doc_pictures.py notebooks         run the notebooks, and store their output
    python scripts/draw_doc_pictures.py notebooks 1 6     some of them

docs/images/britain-history.gif is not drawn here. Run `britain-history`, and animate its result
with `--max-frames 31 --fps 4`.
"""

import base64
import contextlib
import gc
import io
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.spatial import KDTree

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(\w+) ?([^\n]*)\n(.*?)^```", re.M | re.S)
SCALE, MOST_BYTES = 0.55, 120_000

# For each page, the files that its examples write, and their names in docs/images.
PICTURES = {
    "first-run": {"invasion.png": "invasion"},
    "tutorial": {
        "outputs/woods-map.png": "tutorial-map",
        "forecast.png": "tutorial-forecast",
        "reserve.png": "tutorial-reserve",
        "best.png": "tutorial-best",
    },
    "surveys": {"outputs/island.png": "island"},
    "classes": {"outputs/fever.png": "swine-fever", "outputs/lynx.png": "lynx"},
    "plans": {"outputs/priced-compare.png": "plans-compare", "best.png": "plans-best"},
    "forecasts": {"returns.png": "returns"},
    "studies": {
        "outputs/ensemble.png": "ensemble",
        "outputs/sweep.png": "sweep",
        "outputs/single-square-sensitivity.png": "sensitivity",
        "deer.png": "deer",
    },
    "analysis": {"outputs/grid-11x11-compare.png": "grid-vs-square"},
    "methods": {"outputs/predator-prey-phase.png": "euler"},
    "pictures": {
        "year-30.png": "map",
        "outputs/grid-arrival.png": "arrival",
        "outputs/single-square.png": "series",
        "outputs/single-square-phase.png": "phase",
    },
}
# Commands that no picture needs, by how they start.
SKIPPED = "threshold", "report", "animate", "equilibria", "cycles", "compare nothing.toml"


def in_256_colours(image: Image.Image) -> Image.Image:
    """Keeps the commonest colours exactly. Pillow's own palettes tint the maps' pale greens."""
    pixels = np.asarray(image).reshape(-1, 3)
    _, first, where, counts = np.unique(pixels @ [65536, 256, 1], True, True, True)
    colours = pixels[first]
    others = image.quantize(128, Image.Quantize.MAXCOVERAGE).getpalette()
    palette = np.vstack([colours[np.argsort(-counts)[:128]], np.reshape(others, (-1, 3))])
    nearest = KDTree(palette).query(colours)[1].astype(np.uint8)
    few = Image.frombytes("P", image.size, nearest[where].tobytes())
    few.putpalette(palette.ravel().tolist())
    return few


def shrunk(png: bytes, scale: float = 1) -> bytes:
    image = Image.open(io.BytesIO(png)).convert("RGB")
    size = [round(scale * side) for side in image.size]
    small = io.BytesIO()
    in_256_colours(image.resize(size, Image.Resampling.HAMMING)).save(small, "png", optimize=True)
    return small.getvalue() if small.tell() < MOST_BYTES else shrunk(png, 0.9 * scale)


def commands(page: Path) -> Iterator[list[str]]:
    """The arguments of a page's commands. Its other blocks are run, or written, on the way."""
    names: dict[str, object] = {}
    for kind, note, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in code.replace("\\\n", "").splitlines():
                yield shlex.split(line, comments=True)[1:]
        elif note:  # file=NAME, or append=OLD:NEW
            *old, new = note.partition("=")[2].split(":")
            start = "".join(Path(each).read_text(encoding="utf-8") for each in old)
            Path(new).write_text(start + code, encoding="utf-8")


def draw(page: str) -> None:
    from gridsim.cli import main

    wanted = {Path(file): name for file, name in PICTURES[page].items()}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for arguments in commands(ROOT / "docs" / f"{page}.md"):
            command = shlex.join(arguments)
            if command.startswith(SKIPPED):
                continue
            print(f"\n$ gridsim {command}", flush=True)
            try:
                main(arguments)
            except SystemExit as stop:
                if stop.code:
                    raise
            if all(file.exists() for file in wanted):
                break
        for file, name in wanted.items():
            (ROOT / "docs" / "images" / f"{name}.png").write_bytes(shrunk(file.read_bytes(), SCALE))


def draw_explore() -> None:
    """It needs the test extra, and Chromium."""
    from playwright.sync_api import sync_playwright

    import gridsim

    keys = {"run.stochastic": True, "dispersal": {"diffusivity": 1}, "run.duration": 60}
    keys |= {"release.0.animals.I_G": 0}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        sync_playwright() as playwright,
    ):
        server = gridsim.explore("stronghold", set=keys, browser=False, wait=False)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1280, "height": 720})
        tab.goto(server.address)
        tab.wait_for_selector("#status:text-is('Up to date')", timeout=120_000)
        tab.select_option("#place", "reserve")
        tab.fill("#time", "32")
        tab.evaluate("document.activeElement.blur()")
        (ROOT / "docs" / "images" / "explore.png").write_bytes(shrunk(tab.screenshot()))
        server.close()


def lasting(outputs: list) -> list:
    """A cell's outputs with smaller pictures, and without progress bars or news of compiling."""
    for each in outputs:
        if each.output_type == "stream":
            each.text = re.sub(r"\r[^\r\n]*\r|\r *\d+% \|[^\r\n]*|Compiling .*\n?", "", each.text)
        elif "image/png" in each.data:
            small = shrunk(base64.b64decode(each.data["image/png"]))
            each.data["image/png"] = base64.b64encode(small).decode()
    return [each for each in outputs if each.output_type != "stream" or each.text.strip()]


def run_notebooks(starts: list[str], folder: str) -> None:
    import nbformat
    from jupyter_client import KernelManager
    from nbclient import NotebookClient

    # One for all the notebooks, which spares starting Python and numba for each.
    jupyter = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    try:
        for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
            if starts and not path.name.startswith(tuple(starts)):
                continue
            print(path.name, flush=True)
            notebook = nbformat.read(path, as_version=4)
            afresh = f"%reset -f\n__import__('os').chdir({tempfile.mkdtemp(dir=folder)!r})"
            notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))
            client = NotebookClient(notebook, jupyter, timeout=600, record_timing=False)
            client.execute()
            client.kc.stop_channels()
            del notebook.cells[0]
            notebook.metadata.language_info = {"name": "python"}
            code = [cell for cell in notebook.cells if cell.cell_type == "code"]
            for count, cell in enumerate(code, 1):
                cell.outputs = lasting(cell.outputs)
                for each in [cell, *cell.outputs]:
                    if "execution_count" in each:
                        each.execution_count = count
            nbformat.write(notebook, path)
    finally:
        if jupyter.has_kernel:
            jupyter.shutdown_kernel()


if __name__ == "__main__":
    gc.set_threshold(200_000)  # Compiled kernels leave millions of objects to be searched.
    asked = sys.argv[1:]
    if asked[:1] == ["notebooks"]:
        with tempfile.TemporaryDirectory() as scratch:
            run_notebooks(asked[1:], scratch)
    elif set(asked) <= {*PICTURES, "explore"}:
        for name in asked or [*PICTURES, "explore"]:
            draw_explore() if name == "explore" else draw(name)
    else:
        sys.exit(f"Give notebooks, or some of these pages: explore, {', '.join(PICTURES)}.")
