"""The manual covers every public name, and its site works offline in a real browser."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest
from click.testing import CliRunner

import kuragrid as kg
from kuragrid.cli import main

ROOT = Path(__file__).parents[1]


def public_names():
    """Each function and class once, under its shortest name."""
    found = {}
    modules = [name for name in kg.__all__ if isinstance(getattr(kg, name), ModuleType)]
    for prefix, module in [("kuragrid", kg), *((f"kuragrid.{name}", getattr(kg, name)) for name in modules)]:
        home = "kuragrid" if hasattr(module, "__path__") else module.__name__
        for name in dir(module):
            value = getattr(module, name)
            if not name.startswith("_") and callable(value) and getattr(value, "__module__", "").startswith(home):
                found.setdefault(value, f"{prefix}.{name}")
    return {name: value for value, name in found.items()}


PUBLIC = public_names()


def test_every_public_name_is_in_the_reference():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    assert sorted(re.findall(r"^::: (kuragrid\S+)", pages, re.MULTILINE)) == sorted(PUBLIC)


def test_every_public_name_has_an_example_and_explains_its_arguments():
    lacking = [f"{name}: example" for name, value in PUBLIC.items() if ">>>" not in value.__doc__]
    for name, function in ((name, value) for name, value in PUBLIC.items() if inspect.isfunction(value)):
        entries = re.findall(r"^    (\w[\w, ]*):", inspect.getdoc(function), re.MULTILINE)
        explained = {argument for entry in entries for argument in entry.split(", ")}
        lacking += [f"{name}: {each}" for each in inspect.signature(function).parameters if each not in explained]
    assert lacking == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_show_their_outputs_and_stay_small(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert path.stat().st_size < 400_000 and "image/png" in str(cells)


def test_an_example_case_replaces_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, ["example", "kundur"]).exit_code == 0
    assert kg.read("kundur.raw", model="classical").n_nodes == 4
    Path("kundur.dyr").write_text("my own")
    assert "kundur.dyr is already here" in CliRunner().invoke(main, ["example", "kundur"]).output
    assert Path("kundur.dyr").read_text() == "my own"
    assert "there is no case 'nine'" in CliRunner().invoke(main, ["example", "nine"]).output


@pytest.mark.slow
def test_the_site_works_from_the_disk(tmp_path):
    playwright, _ = pytest.importorskip("playwright.sync_api"), pytest.importorskip("mkdocs")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    with playwright.sync_playwright() as driver:
        page, requests = driver.chromium.launch(executable_path=chromium).new_context(offline=True).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "simulation.html").as_uri())
        assert page.locator("math[display=block]").first.bounding_box()["width"] > 200
        page.locator("input[name=query]").press_sequentially("clearing time", delay=30)
        page.locator(".md-search-result__link[href*='machines.html']").first.wait_for()
        page.set_viewport_size({"width": 375, "height": 700})
        for path in [*tmp_path.glob("*.html"), *tmp_path.glob("*/*.html")]:
            if path.name != "404.html":
                page.goto(path.as_uri())
                assert page.evaluate("document.documentElement.scrollWidth") <= 375, path.name
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
