"""Makes a virtual environment with pip in it, also where Python ships without ensurepip."""

import importlib.util
import subprocess
import sys
import venv

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("setrelay needs Python 3.11 or later: run make with PYTHON=python3.11")

folder = sys.argv[1]
if importlib.util.find_spec("ensurepip"):
    venv.create(folder, symlinks=True, with_pip=True)
elif importlib.util.find_spec("pip"):
    venv.create(folder, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", f"{folder}/bin/python"]
    subprocess.run([*pip, "install", "--quiet", "pip"], check=True)
else:
    sys.exit("This Python has no pip. On Debian and Ubuntu: apt install python3-venv python3-dev")
