"""`peak.py RECORD COMMAND...` runs the command and writes its peak memory, in bytes, to RECORD.

Linux counts a parent's memory in its child's peak, so the parent must be as small as this one.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    record, *command = sys.argv[1:]
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    Path(record).write_text(str(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)))
    sys.exit(os.waitstatus_to_exitcode(status))
