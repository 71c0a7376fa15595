import pytest

from historian.files.statements import wording
from historian.model.statements import Figure
from tests.support.documents import column, statement_of


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (None, 2, "unknown"),
        (float("nan"), 2, "unknown"),
        (-0.001, 2, "0.00"),
        (2.675, 2, "2.68"),
        (2.5, 0, "3"),
        (123456789012.34, 6, "123456789012.340000"),
        (1e-7, 8, "0.00000010"),
        (-1.5e300, 2, "-1.5e+300"),
    ],
)
def test_a_number_is_rounded_as_in_a_spreadsheet(value, decimals, text):
    assert wording.number(value, decimals) == text


@pytest.mark.parametrize(
    ("by", "start", "end", "names"),
    [
        ("day", "2026-10-02T01:00", "2026-10-03", ["2026-10-01 (part)", "2026-10-02"]),
        ("month", "2026-09", "2026-10-15", ["2026-09", "2026-10 (part)"]),
        ("hour", "2026-03-29T01:00", "2026-03-29T04:00", ["2026-03-29 01:00", "2026-03-29 03:00"]),
    ],
)
def test_a_row_is_named_after_its_contract_day_and_says_if_it_is_cut(by, start, end, names):
    statement = statement_of([column()], lambda *_: Figure(1.0), by, start, end)

    assert wording.row_names(statement) == names
