"""The examples in the documentation."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def examples(page, language):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    return "".join(blocks)
