from historian.config.load import load_config
from historian.control.client import ask, is_running
from historian.testing import SimulatedLine
from tests.support.plant import collecting, device_table, meter, write_config


def test_asking_whether_it_runs_leaves_no_error_in_the_log(tmp_path, caplog):
    with SimulatedLine([meter()], "tcp") as line:
        path = write_config(tmp_path, line.port, device_table("it"))
        config = load_config(path)
        with collecting(path):
            assert all(is_running(config) and ask(config, "status") for _ in range(5))
    assert "A command failed" not in caplog.text
