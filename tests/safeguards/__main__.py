"""Switches each safeguard off in a copy of the code, and checks that its tests then fail.

`python -m tests.safeguards [WORD...]` takes those whose names have one of the words, or all.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from slicecodecs.threads import usable_cores
from tests.safeguards.catalogue import ROOT, SAFEGUARDS

SOURCES = ("app", "workers", "migrations", "codecs")
TESTS_FAILED = 1  # pytest's exit status


def is_noticed(safeguard):
    with tempfile.TemporaryDirectory() as folder:
        for name in SOURCES:
            shutil.copytree(ROOT / name, Path(folder, name))
        for path, text in safeguard.switched_off().items():
            Path(folder, path).write_text(text)
        file, _, name = safeguard.test.partition("::")
        command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", f"tests/{file}.py", "-k", name]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(f"{folder}/{name}" for name in SOURCES)}
        result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    failure = next((line for line in result.stdout.splitlines() if line.startswith("FAILED")), None)
    noticed = result.returncode == TESTS_FAILED and failure is not None
    print(f"{'noticed' if noticed else 'UNNOTICED':9} {safeguard.name}", flush=True)
    return noticed


if __name__ == "__main__":
    chosen = [each for each in SAFEGUARDS if not sys.argv[1:] or any(word in each.name for word in sys.argv[1:])]
    with ThreadPoolExecutor(usable_cores()) as pool:
        count = sum(pool.map(is_noticed, chosen))
    print(f"The tests noticed {count} of {len(chosen)}.")
    sys.exit(not chosen or count < len(chosen))
