"""Corrected values in a real InfluxDB 1, sent by a collector and by `replay`."""

from tests.support.calculated import write_site
from tests.support.entering import enter, lab
from tests.support.importing import load, run
from tests.support.plant import collecting
from tests.support.waiting import wait_until

IMPORTED = """time,device,point,value,quality
2026-03-01 00:00,lab,level,4,uncertain
2026-03-01 00:00,lab,well,100,good
2026-03-02 00:00,lab,well,1100,good
2026-03-04 00:00,lab,well,130,good
"""


def test_influxdb_has_only_the_new_values(tmp_path, influx):
    config = lab(tmp_path, more=f'[outputs.central]\ntype = "influxdb"\nurl = "{influx.url}"')

    def found():
        values = influx.rows("manual")
        sums = influx.query("SELECT sum(quantity) FROM consumption WHERE period = 'day'")
        return (
            sorted((row["quality"], row["level"]) for row in values if "level" in row),
            [(row["well"], row.get("well_delta")) for row in values if "well" in row],
            [row["sum"] for row in sums],
        )

    old = [("uncertain", 4)], [(100, None), (1100, 1000), (130, None)], [1000]
    new = [("good", 6), ("uncertain", 6)], [(100, None), (110, 10), (125, 15), (130, 5)], [30]
    assert load(config, IMPORTED).code == 0
    with collecting(config.path):
        wait_until(lambda: found() == old, "the imported values")
        for level in (5, 6):
            enter(config, "level", level, "2026-03-01", "--correct")
        enter(config, "well", 110, "2026-03-02", "--correct")
        enter(config, "well", 125, "2026-03-03")
        wait_until(lambda: found() == new, "the corrected values")
    assert run(config, "replay", "central").code == 0
    assert found() == new
    influx.query("DROP DATABASE historian")
    assert run(config, "replay", "central").code == 0
    assert found() == new


def test_no_old_result_of_a_formula_stays_under_another_quality(tmp_path, influx):
    output = f'outputs.central = {{ type = "influxdb", url = "{influx.url}" }}'
    rows = "time,device,point,value,quality\n2024-03-01T00:00Z,inlet,flow,4,uncertain\n"
    config = write_site(tmp_path, 'points.v.formula = "lab.heat"', output)
    load(config, rows + "2024-03-01T00:00Z,lab,heat,10,good\n")

    def recalculated(formula):
        config = write_site(tmp_path, f'points.v.formula = "{formula}"', output)
        run(config, "recalculate", "station", "--from", "2024-03-01", "--apply")
        assert run(config, "replay", "central").code == 0
        return [row["v"] for row in influx.rows("calculated")]

    assert recalculated("lab.heat") == [10]
    assert recalculated("inlet.flow") == [4, 4]
    assert recalculated("2 * lab.heat") == [20, 20, 20]  # One replaces a bad sample.
