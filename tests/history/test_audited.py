"""The settings of a device, as the store has them."""

from historian.history.stored import StoredHistory
from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.messages import SettingsRead, SettingValue
from historian.model.queries import Selection
from historian.pipeline.audit import Audit
from historian.store import Store
from tests.support.counters import site

TANK = '[devices.tank]\nadapter = "fluidwell"\nbus = "line1"\naddress = 4\n'


def test_each_setting_has_its_last_read_and_passwords_are_withheld(tmp_path):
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
    assert found.settings[-1][:2] == ("bus_address", "7")
    assert found.settings[:-1] == [
        ("model_number", "7", "", "Model number", 1000),
        ("serial_number", "7", "", "Serial number", 2000),
    ]
    assert found.withheld == {"pin"}


def test_a_password_is_not_in_a_new_event_and_not_read_from_an_old_one(tmp_path):
    config, changes, audit = site(tmp_path, point=TANK), Changes(), Audit({})
    for time_ms, value in ((1000, 4711), (2000, 4712)):
        audit.settings(SettingsRead("tank", time_ms, {"pin": SettingValue(value, "")}), changes)
    assert "471" not in repr(changes.events)
    changes.events += [
        Event(3000, "tank", "write", "pin", "info", "pin was set to 4713.", "4712", "4713", "anna"),
        Event(4000, "tank", "write", "pin", "warning", "It reads 4713.", "4713", "4713", "anna"),
        Event(5000, "tank", "setting", "pin", "warning", "The unit changed.", "bar", "Pa"),
    ]
    with Store(config.storage.path) as store:
        store.commit(changes)
    with StoredHistory(config) as history:
        found = [(each.message, each.old, each.new) for each in history.events(Selection("tank"))]
    assert found == [
        ("pin changed. Passwords are not shown.", "", ""),
        ("pin was set. Passwords are not shown.", "", ""),
        ("pin may not have been set. Passwords are not shown.", "", ""),
        ("The unit changed.", "bar", "Pa"),
    ]
