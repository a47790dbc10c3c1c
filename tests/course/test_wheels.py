"""The check of wheels, with the real pip on a folder of empty wheels in place of the index."""

import os
import subprocess
import sys
import zipfile

import pytest

from course.tools import pip_as, wheels


def write_wheel(folder, name, tag, *requires):
    lines = ["Metadata-Version: 2.1", f"Name: {name}", "Version: 1"]
    lines += [f"Requires-Dist: {requirement}" for requirement in requires]
    with zipfile.ZipFile(folder / f"{name}-1-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{name}-1.dist-info/METADATA", "\n".join(lines))
        wheel.writestr(f"{name}-1.dist-info/WHEEL", f"Wheel-Version: 1.0\nTag: {tag}")


@pytest.mark.parametrize(
    "system, version, found",
    [("Windows", "3.14", True), ("Windows", "3.15", False), ("Linux", "3.15", True)],
)
def test_markers_are_read_for_the_other_system(tmp_path, system, version, found):
    write_wheel(tmp_path, "lab", "py3-none-any", "tty; os_name == 'nt' and python_version > '3.13'")
    write_wheel(tmp_path, "tty", "cp314-cp314-win_amd64")
    code = "from course.tools import pip_as as p; p.requirements = lambda _: ['lab']; p.main()"
    variables = {**os.environ, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": tmp_path.as_uri()}
    done = subprocess.run(
        [sys.executable, "-c", code, version, f"--system={system}"],
        cwd=pip_as.PYPROJECT.parent,
        env=variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0) == found, done.stderr
    assert found or "tty" in wheels.reason(done.stderr)


def test_a_missing_extra_is_named_and_only_a_new_gap_in_the_course_fails(monkeypatch, capsys):
    def obstacle(system, version, extras):
        if version == "3.15":
            return "no numba"
        return "no typst" if "print" in extras else None

    monkeypatch.setattr(wheels, "obstacle", obstacle)
    assert wheels.main(["--system", "Linux", "--python", "3.14"]) == 0
    assert capsys.readouterr().out == "Linux, Python 3.14: all but print\n    print: no typst\n"
    assert wheels.main(["--system", "Linux", "--python", "3.15"]) == 1
    assert wheels.main(["--system", "macOS-x86_64", "--python", "3.15"]) == 0
