"""run.py in a copy of the checkout, with a real virtual environment and a stand-in for pip."""

import importlib.util
import shutil

import pytest

from tests.support.paths import ROOT


@pytest.fixture
def script(tmp_path, monkeypatch):
    shutil.copy(ROOT / "run.py", tmp_path)
    (tmp_path / "pyproject.toml").write_text("first")
    spec = importlib.util.spec_from_file_location("run", tmp_path / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.calls, module.failing, real = [], None, module.run

    def run(*command, quiet=False):
        if command[1] == "-c" or command[2] == "venv":
            return real(*command, quiet=quiet)
        module.calls.append(command)
        return 7 if module.failing in command else 0

    monkeypatch.setattr(module, "run", run)
    return module


def installs(script):
    return [call[-1] for call in script.calls if "install" in call]


def test_it_installs_only_what_is_missing_or_has_changed(script):
    for command in ("demo", "demo", "test", "demo", "test"):
        assert script.main([command]) == 0
    assert installs(script) == [".", ".[test,lint]"]
    (script.ROOT / "pyproject.toml").write_text("second")
    script.main(["demo"])
    assert installs(script)[2:] == ["."] and script.calls[-1][-2:] == ("--workers", "2")


def test_failures_are_passed_on_and_an_install_is_tried_again(script):
    script.failing = "install"
    with pytest.raises(SystemExit, match="installation failed"):
        script.main(["test"])
    script.failing = "pytest"
    assert script.main(["test", "-x"]) == 7
    assert len(installs(script)) == 2 and script.calls[-1][-1] == "-x"
    assert script.main(["other"]) == 2


def test_a_broken_environment_is_rebuilt_only_if_the_script_made_it(script):
    script.main(["demo"])
    script.PYTHON.unlink()
    script.main(["demo"])
    assert script.PYTHON.exists() and len(installs(script)) == 2
    script.PYTHON.unlink()
    script.STAMP.unlink()
    with pytest.raises(SystemExit, match="move it away"):
        script.main(["demo"])
    assert (script.VENV / "pyvenv.cfg").exists()
