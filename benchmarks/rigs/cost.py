"""`cost.py RECORD COMMAND...` runs the command and writes its peak memory and CPU time to RECORD.

Linux counts a parent's memory in its child's peak, so the parent must be as small as this one.
"""

import os
import signal
import sys
from pathlib import Path

if __name__ == "__main__":
    record, *command = sys.argv[1:]
    child = os.posix_spawn(command[0], command, os.environ)
    signal.signal(signal.SIGTERM, lambda number, _: os.kill(child, number))
    _, status, usage = os.wait4(child, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    Path(record).write_text(f"{peak} {usage.ru_utime + usage.ru_stime}")
    sys.exit(os.waitstatus_to_exitcode(status))
