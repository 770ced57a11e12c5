import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import FIXTURES, ROOT


@pytest.mark.slow
def test_a_typed_program_is_checked():
    source = (FIXTURES / "typed_program.txt").read_text()
    Path("program.py").write_text(source)
    Path("mypy.ini").write_text(
        f"[mypy]\nstrict = True\nfollow_imports = silent\nmypy_path = {ROOT}"
    )
    said = subprocess.run(
        [sys.executable, "-m", "mypy", "program.py"], capture_output=True, text=True
    )
    refused = {n for n, line in enumerate(source.splitlines(), 1) if line.endswith("# refused")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", said.stdout))) == refused, (
        said.stdout
    )
