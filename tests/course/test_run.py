"""The decisions of course/run.py, with pretend processes in place of venv and pip."""

import ast
import io
import json
import os
import shutil
import site
import sys
import tomllib
from pathlib import Path

import pytest

from course import run

SOURCE = Path(run.__file__)


class Machine:
    """Stands in for subprocess.call. `log` holds "venv", pip's targets and the modules run."""

    def __init__(self):
        self.log, self.commands, self.failing, self.during_pip = [], [], set(), None
        self.with_wheels = None  # the Pythons that have every package, if not all of them

    def __call__(self, command, **_):
        self.commands.append(command)
        if command[1:3] == ["-m", "venv"]:
            self.log.append("venv")
            run.python().parent.mkdir()
            run.python().touch()
            self.site().mkdir(parents=True)
            (run.VENV / "pyvenv.cfg").write_text(f"home = /\nversion = {run.running_version()}.1\n")
        elif not Path(command[0]).exists():
            raise FileNotFoundError(command[0])
        elif command[-1] == run.NEWER_PIP:
            return 1  # the set-up must not depend on it
        elif command[1:3] == ["-m", "pip"]:
            self.log.append(command[-1])
            if self.during_pip:
                self.during_pip()
            if not self.has_wheels(run.environment_version()):
                return 1
        elif command[2] == "course.tools.pip_as":
            return int(not self.has_wheels(command[3]))
        elif command[1] == "-m":
            self.log.append(command[2])
        return int(command[2] in self.failing)

    def has_wheels(self, version):
        return self.with_wheels is None or version in self.with_wheels

    def site(self):
        return run.VENV / ("Lib" if run.WINDOWS else "lib/python3") / "site-packages"

    def set_up(self, *extras):
        self.log.clear()
        run.set_up(extras)
        return self.log


def place(monkeypatch, root):
    monkeypatch.setattr(run, "ROOT", root)
    monkeypatch.setattr(run, "VENV", root / ".venv")


@pytest.fixture(params=[False, True], ids=["posix", "windows"])
def machine(request, tmp_path, monkeypatch):
    root = tmp_path / "my course"
    root.mkdir()
    shutil.copy(run.ROOT / "pyproject.toml", root)
    place(monkeypatch, root)
    monkeypatch.setattr(run, "WINDOWS", request.param)
    monkeypatch.setattr(run.subprocess, "call", machine := Machine())
    return machine


def test_the_second_start_installs_nothing(machine):
    assert machine.set_up() == ["venv", "."]
    assert machine.set_up() == []


def test_extras_are_added_and_kept(machine):
    machine.set_up("test")
    assert machine.set_up("site") == [".[site,test]"]
    assert machine.set_up() == machine.set_up("test") == []


def test_only_a_change_of_dependencies_installs_again(machine):
    machine.set_up()
    path = run.ROOT / "pyproject.toml"
    path.write_text(path.read_text() + "\n# a remark\n")
    assert machine.set_up() == []
    path.write_text(path.read_text().replace('"numpy>=', '"numpy!=2.1,>='))
    assert machine.set_up() == ["."]


@pytest.mark.parametrize("ending", [KeyboardInterrupt, SystemExit])
@pytest.mark.parametrize("first_time", [True, False])
def test_an_interrupted_install_is_started_afresh(machine, ending, first_time):
    def interrupt():
        (machine.site() / "half_written").mkdir()
        raise ending

    if not first_time:
        machine.set_up()
    machine.during_pip = interrupt
    with pytest.raises(ending):
        machine.set_up("test")
    machine.during_pip = None
    assert machine.set_up("test") == ["venv", ".[test]"]
    assert not (machine.site() / "half_written").exists()


def test_failing_to_fetch_an_extra_keeps_the_working_environment(machine, capsys):
    machine.set_up()
    machine.failing = {"pip"}
    assert run.main(["test"]) == 1
    assert "network connection" in capsys.readouterr().err
    assert machine.set_up() == []


def test_pip_is_never_allowed_to_compile(machine):
    machine.set_up("test")
    assert "--only-binary=:all:" in machine.commands[-1]


def test_the_newest_python_with_wheels_is_named_and_then_takes_over(machine, monkeypatch, capsys):
    monkeypatch.setattr(run, "running_version", lambda: "3.15")
    machine.set_up()
    machine.with_wheels = {"3.12", "3.13"}
    assert run.main(["book"]) == 1
    message = capsys.readouterr().err
    assert "Use Python 3.13" in message and "not built for Python 3.15" in message
    assert ("`py -3.13`" if run.WINDOWS else "`python3.13`") in message
    assert machine.set_up() == []  # the course still opens

    monkeypatch.setattr(run, "running_version", lambda: "3.13")
    assert machine.set_up("print") == [".[print]", "venv", ".[print]"]
    assert run.environment_version() == "3.13"
    monkeypatch.setattr(run, "running_version", lambda: "3.15")
    assert machine.set_up("print") == []


@pytest.mark.parametrize("with_wheels, said", [(set(), "network"), (None, "disk space")])
def test_another_failure_is_not_blamed_on_the_python(machine, capsys, with_wheels, said):
    machine.with_wheels, machine.failing = with_wheels, {"pip"}
    assert run.main([]) == 1
    message = capsys.readouterr().err
    assert said in message and "Use Python" not in message
    assert machine.log.count("venv") == 1


def test_the_students_notebooks_run_apart_from_the_test_environment(machine):
    machine.set_up("test")
    stamp = run.read_stamp()
    machine.log.clear()
    assert run.main(["student-test"]) == 0
    assert machine.log == ["venv", ".[notebooks]", "course.tools.warm_up", "pytest"]
    assert ".venv-student" in machine.commands[-1][0] and "tests" not in machine.commands[-1]
    assert json.loads((run.ROOT / ".venv" / run.STAMP).read_text()) == stamp


def test_jupyterlab_does_not_wait_for_the_compiler(machine, monkeypatch):
    started = []
    monkeypatch.setattr(run.subprocess, "Popen", lambda command, **_: started.append(command))
    monkeypatch.setattr(run.signal, "signal", lambda *_: None)
    monkeypatch.setattr(run.os, "execve", lambda *_: None)
    assert run.main([]) == 0
    assert machine.log == ["venv", ".", "jupyterlab"]
    assert [c[1:] for c in started] == [["-m", "course.tools.warm_up", f"--behind={os.getpid()}"]]


@pytest.mark.parametrize("damage", ["interpreter", "stamp", "moved"])
def test_a_damaged_environment_is_rebuilt(machine, monkeypatch, damage):
    machine.set_up()
    if damage == "interpreter":
        run.python().unlink()
    elif damage == "stamp":
        (run.VENV / run.STAMP).write_text('{"root": ')
    else:
        place(monkeypatch, run.ROOT.rename(run.ROOT.with_name("elsewhere")))
    assert machine.set_up() == ["venv", "."]


@pytest.mark.parametrize("folder", ["Estimação", "Área de Trabalho", "状态估计 [1]"])
def test_any_folder_name_works_under_a_legacy_code_page(machine, monkeypatch, folder):
    def write_as_pip_does():
        (machine.site() / "_sepy_course.pth").write_text(str(run.ROOT), encoding="utf-8")

    place(monkeypatch, run.ROOT.rename(run.ROOT.with_name(folder)))
    machine.during_pip = write_as_pip_does
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert run.main(["benchmarks"]) == 0

    assert (machine.site() / "_sepy_course.pth").read_bytes().isascii()
    with monkeypatch.context() as fresh:
        fresh.setattr(sys, "path", [])
        site.addsitedir(str(machine.site()))
        assert str(run.ROOT) in sys.path


def test_a_folder_that_cannot_hold_an_environment_is_explained(machine, monkeypatch):
    with monkeypatch.context() as read_only:
        read_only.setattr(os, "access", lambda *_: False)
        with pytest.raises(run.SetupError, match="folder of your own"):
            machine.set_up()
    place(monkeypatch, run.ROOT.rename(run.ROOT.with_name(f"a{os.pathsep}b")))
    with pytest.raises(run.SetupError, match="Rename the folder"):
        machine.set_up()


def test_someone_elses_environment_is_left_alone(machine):
    run.VENV.mkdir()
    (run.VENV / "pyvenv.cfg").touch()
    with pytest.raises(run.SetupError, match="not made by this script"):
        machine.set_up()
    assert [path.name for path in run.VENV.iterdir()] == ["pyvenv.cfg"]


def test_a_second_start_does_not_disturb_an_install(machine):
    def start_again():
        with pytest.raises(run.SetupError, match="Another start"):
            run.set_up(())

    machine.during_pip = start_again
    assert machine.set_up() == ["venv", "."]


@pytest.mark.parametrize("failing", [None, "ruff", "mypy", "pytest", "course.tools.warm_up"])
def test_test_runs_every_step_and_fails_if_one_does(machine, failing):
    wanted = ["chapters/01_a.ipynb", "solutions/01_a.ipynb", "course/index.ipynb"]
    for name in [*wanted, "exercises/01_a.ipynb", "course/Untitled.ipynb"]:
        (run.ROOT / name).parent.mkdir(exist_ok=True)
        (run.ROOT / name).touch()
    machine.failing = {failing}
    assert run.main(["test"]) == (failing is not None)
    assert sorted(machine.log[2:]) == ["course.tools.warm_up", "mypy", "pytest", "ruff", "ruff"]
    assert "--nbval" in machine.commands[-1]
    assert machine.commands[-1][-4:] == ["tests", *wanted]


def test_options_reach_the_program(machine):
    assert run.main(["benchmarks", "speed"]) == 0
    assert machine.log == ["venv", ".[benchmarks]", "benchmarks"]
    assert machine.commands[-1][1:] == ["-m", "benchmarks", "speed"]


def test_jupyterlab_gets_loopback_its_token_and_this_environment(monkeypatch):
    monkeypatch.setenv("JUPYTER_TOKEN", "")
    monkeypatch.setenv("PYTHONPATH", "elsewhere")
    arguments, variables = run.lab_arguments(["--no-browser"]), run.variables()
    assert {"--ip=127.0.0.1", f"--ServerApp.root_dir={run.ROOT}", "--no-browser"} < set(arguments)
    assert not {"JUPYTER_TOKEN", "PYTHONPATH"} & set(variables)
    assert variables["PATH"].startswith(str(run.VENV))
    assert variables["JUPYTER_PATH"].startswith(str(run.VENV))


def test_an_old_python_is_told_so(machine, monkeypatch, capsys):
    ast.parse(SOURCE.read_text(encoding="utf-8"), feature_version=(3, 7))
    with monkeypatch.context() as old:
        old.setattr(run.sys, "version_info", (3, 9, 6))
        assert run.main([]) == 1
    assert "needs Python 3.11 or newer, and this is Python 3.9" in capsys.readouterr().err
    assert not run.VENV.exists()


def test_help_and_a_misspelt_command_install_nothing(machine, capsys):
    assert (run.main(["--help"]), run.main(["tset"])) == (0, 2)
    assert "no command 'tset'" in capsys.readouterr().err
    assert machine.log == []


def test_the_script_and_environment_yml_agree_with_pyproject():
    import yaml  # a dependency of JupyterLab

    project = tomllib.loads((run.ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["requires-python"] == ">={}.{}".format(*run.OLDEST_PYTHON)
    assert project["requires-python"] == f">={run.PYTHONS[0]}"
    for command in run.COMMANDS.values():
        assert set(command.extras) <= set(project["optional-dependencies"])

    *conda, pip = yaml.safe_load((run.ROOT / "environment.yml").read_text())["dependencies"]
    wanted = project["dependencies"]
    assert sorted(conda) == sorted([*wanted, "pip", "python" + project["requires-python"]])
    assert pip == {"pip": ["--editable ."]}
