import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_examples_in_the_manual_run():
    page = (ROOT / "docs" / "batch-rl.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 3
    exec("\n".join(examples), {})
