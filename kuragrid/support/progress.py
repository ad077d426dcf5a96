"""Progress bars that show in terminals and notebooks and stay out of logs."""

import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm as Bar


def _in_notebook() -> bool:
    """Without importing IPython, which a notebook has done already."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(description: str, total: int | None, show: bool | None, unit: str = "step") -> "Bar":
    """A tqdm bar. With `show=None` it appears only where a person is watching."""
    notebook = _in_notebook()
    if notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    if show is None:
        show = notebook or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(desc=description, total=total, unit=unit, disable=not show, leave=False)
