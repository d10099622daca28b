"""An environment for each peer, so that no peer's pins touch another's or Armchair's."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parents[1] / ".venv-peers"
# Open Bandit Pipeline imports PyTorch. Point pip at a CPU build of it to save gigabytes.
INSTALLS = {
    "vowpalwabbit": [["vowpalwabbit"]],
    # Its own pins include a PyYAML that no longer builds, so it gets current versions instead.
    "obp": [
        ["torch==2.13.0", "mypy-extensions", "pandas", "pyyaml", "scikit-learn", "seaborn", "tqdm"],
        ["--no-deps", "obp"],
    ],
    "mabwiser": [["mabwiser"]],
    "river": [["river"]],
}


def python_of(peer: str) -> Path | None:
    """The peer's interpreter, installed on first use, or None if it will not install."""
    home = FOLDER / peer
    python, installed = home / "bin" / "python", home / "installed"
    if not installed.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        for packages in INSTALLS[peer]:
            if subprocess.run([python, "-m", "pip", "install", "--quiet", *packages]).returncode:
                return None
        installed.touch()
    return python
