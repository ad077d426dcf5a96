"""Run notebooks in an empty folder, and store their outputs in them, kept small. With no names, all are run."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

ROOT = Path(__file__).parents[1]
_WIDEST_FIGURE = 900
_COLOURS = 64
_WIDGET = "application/vnd.jupyter.widget-view+json"


def shrunk(encoded: str) -> str:
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    buffer = io.BytesIO()
    image.thumbnail((_WIDEST_FIGURE, 2 * _WIDEST_FIGURE))
    image.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def refresh(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        notebook = nbclient.execute(
            nbformat.read(path, as_version=4), cwd=folder, timeout=900, record_timing=False, store_widget_state=False
        )
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Progress bars mean nothing afterwards, and warnings hold this computer's paths.
        cell.outputs = [
            each for each in cell.outputs if each.get("name") != "stderr" and _WIDGET not in each.get("data", ())
        ]
        for output in (output for output in cell.outputs if "image/png" in output.get("data", ())):
            output.data["image/png"] = shrunk(output.data["image/png"])
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    nbformat.write(notebook, path)
    print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(ROOT.glob("notebooks/*.ipynb")):
        refresh(path)
