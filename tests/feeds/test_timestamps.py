import pytest

from streamsv.feeds.tick import BadTickError
from streamsv.feeds.timestamps import format_time, parse_time


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("2024-05-01T13:30:00.25Z", "2024-05-01T13:30:00.250Z"),
        ("2024-05-01 09:30:00-04:00", "2024-05-01T13:30:00Z"),
        ("2024-05-01t13:30:00.123456789z", "2024-05-01T13:30:00.123456789Z"),
        ("2024-05-01T13:30:00.1234567+02:00", "2024-05-01T11:30:00.123456700Z"),
        (" 1927-12-30 ", "1927-12-30T00:00:00Z"),
        ("1969-12-31T23:59:59.5", "1969-12-31T23:59:59.500Z"),
        ("0001-01-01", "0001-01-01T00:00:00Z"),
        ("20240501", "2024-05-01T00:00:00Z"),
        (20240501133000, "2024-05-01T13:30:00Z"),
        ("202405011330", "2024-05-01T13:30:00Z"),
        (1000, "1970-01-01T00:16:40Z"),
        (1714570200.001, "2024-05-01T13:30:00.001Z"),
        (1714570200250, "2024-05-01T13:30:00.250Z"),
        ("1714570200250001", "2024-05-01T13:30:00.250001Z"),
        (1714570200250000001, "2024-05-01T13:30:00.250000001Z"),
    ],
)
def test_times_come_out_in_utc_with_all_their_digits(given, expected):
    assert format_time(parse_time(given)) == expected


@pytest.mark.parametrize(
    "given", ["", "01/02/2024", "2024-02-30", "1.78E+12", 1e300, 10**40, "9999-12-31T23:00-05:00"]
)
def test_what_cannot_be_read_is_refused(given):
    with pytest.raises(BadTickError, match="ISO 8601"):
        parse_time(given)
