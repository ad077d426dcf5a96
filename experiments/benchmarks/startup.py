"""Seconds from launching `kuragrid optimize` to its first search step, with an empty and a filled compilation cache."""

import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from .measure import machine

_WATCHED_COMMAND = """
import importlib, time
from kuragrid.cli import main

def watch(options):
    from kuragrid import Anneal

    step = Anneal.step
    Anneal.step = lambda *arguments: print("first step", time.time()) or step(*arguments)

# Hooked in here, the search is imported no earlier than the command would import it.
importlib.import_module("kuragrid.cli.optimize")._method = watch
main(["optimize", "--force"])
"""


def main() -> None:
    print(machine())
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _WATCHED_COMMAND]
        environment = os.environ | {"XDG_CACHE_HOME": folder}
        for run in range(1, 5):
            begun = time.time()
            output = subprocess.check_output(command, cwd=folder, env=environment, text=True)
            first = float(output.split("first step")[1].split()[0])
            print(f"run {run}: first step after {first - begun:.1f} s, done after {time.time() - begun:.1f} s")


if __name__ == "__main__":
    main()
