"""What a process may leave out when it starts."""

import subprocess
import sys

from tests.commands import CRASH_DAY

REPLAY = """
import sys, stream
print(len(stream.replay(sys.argv[1])), "numba.np.linalg" in sys.modules)
"""


def test_kernels_load_from_disk_without_the_compiler():
    first, second = (subprocess.check_output([sys.executable, "-c", REPLAY, CRASH_DAY], text=True) for _ in range(2))
    assert second.split() == [first.split()[0], "False"]
