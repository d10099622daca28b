"""The manual's `sh` and `python` blocks run as written, page by page, in a scratch folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.armchair.service.helpers import free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PRELUDE = """
armchair() {{ "{python}" -m armchair "$@"; }}
python() {{ "{python}" "$@"; }}
curl() {{ command curl --noproxy '*' --fail "$@"; }}
await_server() {{ until curl -s 127.0.0.1:{port}/healthz; do kill -0 $!; sleep 0.2; done; }}
"""


def script_of(page):
    blocks, port = BLOCK.findall(page.read_text(encoding="utf-8")), free_port()
    shell = "".join(code for language, code in blocks if language == "sh")
    shell = re.sub(r"^(.*armchair serve.*&)$", r"\1\nawait_server", shell, flags=re.MULTILINE)
    python = "\n".join(code for language, code in blocks if language == "python")
    script = f"{shell}\npython - <<'END'\n{python}\nEND\n".replace(":8000", f":{port}")
    script = script.replace("--port 8000", f"--port {port}")
    return (
        f"export ARMCHAIR_PORT={port}" + PRELUDE.format(python=sys.executable, port=port) + script
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_commands_run(page, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    with (tmp_path / "output.txt").open("w+") as output:
        shell = subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", script_of(page)],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            status = shell.wait(300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        output.seek(0)
        assert status == 0, output.read()[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
