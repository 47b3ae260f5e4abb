import subprocess
import sys


def test_the_demo_solves():
    done = subprocess.run([sys.executable, "-m", "pmmcli", "solve", "data/diet.mps"], capture_output=True, text=True)
    assert done.stdout.startswith("optimal")
