"""The compilation in the background ends with JupyterLab, and not before."""

import os
import signal
import subprocess
import sys

from course.run import ROOT

FOLLOWER = """
import sys, time
from course.tools import warm_up
warm_up.stay_behind(int(sys.argv[1]))
print("ready", flush=True)
print(input(), flush=True)
time.sleep(120)
sys.exit(1)
"""


def test_it_outlives_ctrl_c_but_not_the_process_that_it_follows():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], **pipes) as lab:
        command = [sys.executable, "-c", FOLLOWER, str(lab.pid)]
        with subprocess.Popen(command, cwd=ROOT, **pipes) as follower:
            assert follower.stdout.readline() == "ready\n"
            if os.name == "posix":
                follower.send_signal(signal.SIGINT)
            print("alive", file=follower.stdin, flush=True)
            assert follower.stdout.readline() == "alive\n"
            lab.communicate()
            assert follower.wait() == 0
