"""MkDocs hooks: pages for the notebooks, a gallery of their figures, and equations that need no script."""

import base64
import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
_EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


def _cells(notebook: Path) -> list[dict[str, Any]]:
    return json.loads(notebook.read_text("utf-8"))["cells"]


def _figures(notebook: Path, number: int, cell: dict[str, Any]) -> dict[str, bytes]:
    images = [
        output["data"]["image/png"] for output in cell.get("outputs", ()) if "image/png" in output.get("data", ())
    ]
    return {f"{notebook.stem}-{number}-{each}.png": base64.b64decode(image) for each, image in enumerate(images)}


def _shown(output: dict[str, Any]) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "image/png" in data:
        return ""
    if "text/html" in data:
        return f'<div class="output">{"".join(data["text/html"])}</div>'
    return f"```text\n{''.join(data['text/plain']).rstrip()}\n```"


def _page(notebook: Path) -> str:
    parts = []
    for number, cell in enumerate(_cells(notebook)):
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(source)
            continue
        parts += [f'<div id="cell-{number}"></div>', f"```python\n{source}\n```", *map(_shown, cell["outputs"])]
        parts += [
            f"![{cell['metadata'].get('gallery', 'Figure')}]({name})" for name in _figures(notebook, number, cell)
        ]
    return "\n\n".join([*parts, f"[Download this notebook]({notebook.name})"])


def _gallery() -> str:
    """The figures of the cells that have a caption under "gallery" in their metadata."""
    entries = []
    for notebook in NOTEBOOKS:
        for number, cell in enumerate(_cells(notebook)):
            if caption := cell["metadata"].get("gallery"):
                image = next(iter(_figures(notebook, number, cell)))
                entries.append(f"[![](notebooks/{image}){caption}](notebooks/{notebook.stem}.md#cell-{number})")
    return "\n\n".join(['<div class="gallery" markdown>', *entries, "</div>"])


def on_files(files: Files, config: Any) -> Files:
    contents: dict[str, str | bytes] = {}
    contents["contributing.md"] = (ROOT / "CONTRIBUTING.md").read_text("utf-8").replace("](docs/", "](")
    for notebook in NOTEBOOKS:
        contents[f"notebooks/{notebook.stem}.md"] = _page(notebook)
        contents[f"notebooks/{notebook.name}"] = notebook.read_bytes()
        for number, cell in enumerate(_cells(notebook)):
            contents |= {f"notebooks/{name}": image for name, image in _figures(notebook, number, cell).items()}
    for path, content in contents.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **details: Any) -> str:
    """Links are written to work in the repository, where the notebooks are outside the docs."""
    markdown = re.sub(r"\]\(\.\./notebooks/(\w+)\.ipynb\)", r"](notebooks/\1.md)", markdown)
    markdown = markdown.replace("](../notebooks)", "](notebooks/tour.md)")
    return markdown.replace("<!-- gallery -->", _gallery()) if "<!-- gallery -->" in markdown else markdown


def on_page_content(content: str, **details: Any) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        display = "block" if found[2] == "div" else "inline"
        return found[1] + convert(html.unescape(found[3]), display=display) + found[4]

    return _EQUATION.sub(as_mathml, content)
