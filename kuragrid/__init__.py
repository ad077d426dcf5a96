"""Simulate ensembles of power grids and rewire them to synchronise better."""

import lazy_loader

from . import released_paths

released_paths.install()

# The public names are listed in __init__.pyi and load on first use, so `kuragrid --help` needs no JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.1.0"
