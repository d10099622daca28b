"""The kind of CPU that a wheel carries compiled kernels for."""

import functools
from pathlib import Path

import llvmlite.binding as llvm

SHIPPED = Path(__file__).with_name("shipped")

# AVX2 and its companions, which Intel's and AMD's have had since 2015.
_V3 = "sse3 ssse3 sse4.1 sse4.2 popcnt cx16 sahf avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"


def target_for(features: str) -> str | None:
    """LLVM's name for the common kind that a CPU is of. Its features are as in "+avx,-fma"."""
    if not llvm.get_process_triple().startswith("x86_64"):
        return "generic"
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return "x86-64-v3" if present >= set(_V3.split()) else None


def folder_of(target: str) -> Path:
    return SHIPPED / f"{llvm.get_process_triple()}.{target}"


@functools.cache
def fitting(features: str) -> Path | None:
    """The folder whose kernels run on a CPU with these features."""
    target = target_for(features)
    return folder_of(target) if target else None
