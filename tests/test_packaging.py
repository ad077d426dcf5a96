import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    def run(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout

    run("-m", "pip", "install", "--no-deps", "--target", ".", Path(__file__).parents[1])
    assert str(tmp_path) in run("-c", "import kuragrid; print(kuragrid.__file__)")
    before, after = map(float, re.search(r"1 - r +(\S+) +(\S+)", run("-m", "kuragrid", "optimize")).groups())
    assert after < before / 10
