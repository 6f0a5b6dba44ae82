"""What a user sees and can do during a long step that has no progress bar of its own."""

import os
import pty
import signal
import subprocess
import sys

#: A command whose main thread is in one call to compiled code for hours.
STUCK = """
import hashlib, sys
from cutflow.cli import commands
from cutflow.cli import main
from cutflow.cli import waiting
waiting._QUIET, waiting._GRACE = 0.1, 0.2
commands.cli.command("stuck")(lambda: print(flush=True) or hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1))
sys.argv[1:] = ["stuck"]
main.main()
"""


def test_a_long_compiled_call_shows_life_and_answers_ctrl_c():
    terminal, its_end = pty.openpty()
    process = subprocess.Popen([sys.executable, "-c", STUCK], stdout=subprocess.PIPE, stderr=its_end, text=True)
    os.close(its_end)
    try:
        process.stdout.readline()
        shown = b""
        while shown.count(b" gone") < 2:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 1
        assert b"working: 00:" in shown and b"interrupted" in os.read(terminal, 10_000)
    finally:
        process.kill()
        process.communicate()
        os.close(terminal)
