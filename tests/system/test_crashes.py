import subprocess
import sys
from pathlib import Path

import pytest

from tests.system.crashing import OPERATIONS


@pytest.mark.slow
@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_kill_at_any_step_loses_nothing_and_the_work_finishes_by_itself(operation, tmp_path):
    command = [sys.executable, "-m", "tests.system.crashing", operation, tmp_path]
    assert int(subprocess.check_output(command, cwd=Path(__file__).parents[2])) >= 10
