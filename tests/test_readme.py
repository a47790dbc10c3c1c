"""The examples in the README and on the page of conventions run, and print what they say."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_example_prints_what_its_comments_say(capsys):
    code = examples("README.md")[0]
    promised = re.findall(r"^print\(.*# (.*)$", code, re.MULTILINE)
    exec(code, {})
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


def test_the_examples_of_the_conventions_run():
    names = {}
    exec("\n".join(examples("docs/conventions.md")), names)
    assert names["estimate"].objective > 100  # the scan there has a gross error
