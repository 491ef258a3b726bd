"""Where setrelay keeps its own small files about a source."""

import hashlib
import os
from pathlib import Path


def state_folder() -> Path:
    """The default folder for state. It may not exist, and may be impossible to create."""
    # With no home, ~ would stay as it is and name a folder here.
    home = Path("/", os.path.expanduser("~"))  # noqa: PTH111
    return Path(os.environ.get("XDG_STATE_HOME") or home / ".local/state", "setrelay")


def state_file(source: str | Path, suffix: str, folder: Path | None = None) -> Path:
    name = hashlib.sha256(os.fsencode(source)).hexdigest()[:32]
    return (folder or state_folder()) / f"{name}.{suffix}"


def companions(path: Path, suffix: str) -> tuple[Path, Path]:
    """A hidden file beside `path`, and the one to use if that folder is read-only."""
    real = path.resolve()
    short = os.fsdecode(os.fsencode(real.name)[:200])
    return real.with_name(f".{short}.setrelay-{suffix}"), state_file(real, suffix)
