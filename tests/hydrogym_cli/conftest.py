import sys

import pytest

from hydrogym_cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)  # restores what `main` replaces

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["hydrogym", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return command
