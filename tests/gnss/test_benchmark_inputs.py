import pytest

from benchmarks.gnss.arguments import parser


def test_a_folder_without_the_recordings_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        parser(None).parse_args(["--captures", str(tmp_path)])
    assert stop.value.code == 2
    assert "has no file pocketsdr_L1_4MHz_IQ.bin" in capsys.readouterr().err
