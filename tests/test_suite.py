import pytest


@pytest.mark.parametrize(("ci", "ending"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_missing_measurements_fail_in_ci_and_skip_elsewhere(ci, ending, monkeypatch, tmp_path, find_measured_data):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("QRBP_DATA_DIR", str(tmp_path / "absent"))
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as caught:
        find_measured_data()
    assert caught.type is ending
