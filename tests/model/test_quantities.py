import pytest

from historian.model.quantities import format_duration, format_size, parse_duration, parse_size


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("250ms", 0.25),
        ("0s", 0),
        ("1.1s", 1.1),
        ("1h30m", 5400),
        (" 5 MIN ", 300),
        ("400d", 34560000),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (10, 'write "10s"'),
        ("1,5s", '"1.5s"'),
        ("-1s", "not a duration"),
        ("", "not a duration"),
        ("1h30", "not a duration"),
        ("1e3s", "not a duration"),
        ("1y", "not a duration"),
        ("6M", "minutes or months"),
        (True, "not a duration"),
        ("40000d", "100 years"),
        pytest.param("9" * 100_000 + "x", "not a duration", id="huge"),
    ],
)
def test_wrong_duration_says_what_to_write(text, says):
    with pytest.raises(ValueError, match=says):
        parse_duration(text)


@pytest.mark.parametrize(("text", "size"), [("4GB", 4 * 10**9), ("1.5 kb", 1500), ("2MiB", 2**21)])
def test_sizes(text, size):
    assert parse_size(text) == size


def test_size_needs_its_unit():
    with pytest.raises(ValueError, match="500MB"):
        parse_size(500)


def test_short_forms():
    durations = [format_duration(seconds) for seconds in (0, 0.25, 42, 300, 12600, 12 * 86400)]
    assert durations == ["0s", "250ms", "42s", "5m", "3.5h", "12d"]
    assert [format_size(size) for size in (0, 12_000, 3.44e9)] == ["0 B", "12 kB", "3.4 GB"]
