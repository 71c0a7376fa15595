"""The settings of a device, as the store has them."""

from historian.history.stored import StoredHistory
from historian.model.batch import Changes
from historian.model.messages import SettingsRead, SettingValue
from historian.pipeline.audit import Audit
from historian.store import Store
from tests.support.counters import site

TANK = '[devices.tank]\nadapter = "fluidwell"\nbus = "line1"\naddress = 4\n'


def test_each_setting_has_its_last_read_and_locked_ones_are_withheld(tmp_path):
    config, changes = site(tmp_path, point=TANK), Changes()
    names = "serial_number", "model_number", "bus_address", "pin"
    values = {name: SettingValue(7, "") for name in names}
    Audit({}).settings(SettingsRead("tank", 1000, values), changes)
    restarted = Audit(changes.states)
    restarted.settings(SettingsRead("tank", 2000, {"serial_number": SettingValue(7, "")}), changes)
    with Store(config.storage.path) as store:
        store.commit(changes)
    with StoredHistory(config) as history:
        found = history.audited("tank")
        assert history.audited("tan") == ([], frozenset(), [])
    assert found.settings == [
        ("model_number", "7", "", "Model number", 1000),
        ("serial_number", "7", "", "Serial number", 2000),
    ]
    assert found.withheld == {"bus_address", "pin"}
