"""`make wheel`: a wheel in dist/ that carries compiled kernels for most CPUs like this one."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
from numba.core.codegen import get_host_cpu_features

from bandits.jit.targets import folder_of, target_for

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = "app", "bandits", "batchrl", "replay"


def compile_for(copy: Path, target: str) -> dict[str, bytes]:
    """Each kernel's file, named without its CPU."""
    print(f"Compiling kernels for {target}, which takes a few minutes.", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, [copy, copy / "app"])),
            "NUMBA_CACHE_DIR": cache,
            "NUMBA_CPU_NAME": target,
            "NUMBA_CPU_FEATURES": "",
        }
        script = ROOT / "deploy" / "compile_kernels.py"
        subprocess.run([sys.executable, script], env=os.environ | settings, check=True)
        files = Path(cache).rglob("*.nbc")
        return {f"{file.name.rsplit('.', 2)[0]}.nbc": file.read_bytes() for file in files}


def main() -> None:
    target = target_for(get_host_cpu_features())
    if target is None:
        sys.exit("This CPU lacks AVX2, so it cannot run the kernels that it would compile.")
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        for name in PACKAGES:
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        for file in [ROOT / "README.md", *ROOT.glob("LICENSE*")]:
            shutil.copy(file, copy)
        # The kernels fit only the Numba that compiled them.
        project = (ROOT / "pyproject.toml").read_text()
        pinned = re.sub(r'"numba>=[^"]*"', f'"numba=={numba.__version__}"', project)
        (copy / "pyproject.toml").write_text(pinned)
        kernels, folder = compile_for(copy, target), copy / folder_of(target).relative_to(ROOT)
        folder.mkdir(parents=True)
        for name, code in kernels.items():
            (folder / name).write_bytes(code)
        shutil.rmtree(ROOT / "dist", ignore_errors=True)
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--wheel-dir", ROOT / "dist", copy], check=True)
    print(f"Wrote {next((ROOT / 'dist').glob('*.whl')).relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
