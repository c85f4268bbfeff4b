"""Numbers and ranges on the command line."""

import click
import pytest
from click.testing import CliRunner
from gnuradio.mlnc.cli import numbers
from gnuradio.mlnc.cli.main import COMMANDS, main


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (numbers.HERTZ, "2.45G", 2.45e9),
        (numbers.HERTZ, "433.92 MHz", 433.92e6),
        (numbers.HERTZ, "-900khz", -9e5),
        (numbers.RATE, "1MS/s", 1e6),
        (numbers.RATE, "2.5Msps", 2.5e6),
        (numbers.RATE, "250kBd", 250e3),
        (numbers.SECONDS, "200ms", 0.2),
        (numbers.DECIBELS, "−3 dB", -3),
        (numbers.WHOLE, "1e3", 1000),
        (numbers.WHOLE, "1.5k", 1500),
        (numbers.WHOLE, "9007199254740993", 2**53 + 1),
    ],
)
def test_engineering_notation(kind, text, value):
    assert kind.convert(text, None, None) == value


@pytest.mark.parametrize(
    ("kind", "text"),
    [(numbers.HERTZ, text) for text in ("915m", "3dB", "nan", "2,45G", "", "1e9999")]
    + [(numbers.WHOLE, "1.5")],
)
def test_what_is_no_such_number(kind, text):
    with pytest.raises(click.BadParameter):
        kind.convert(text, None, None)


@pytest.mark.parametrize("name", COMMANDS)
def test_no_command_has_a_plain_number(name):
    for option in main.get_command(None, name).params:
        assert not type(option.type).__module__.startswith("click") or option.type.name not in (
            *("float", "integer", "float range", "integer range"),
        ), option.name


@pytest.mark.parametrize(
    ("text", "values", "advice"),
    [
        ("-10:2:10", [-10, 0], "-10:10:2"),
        ("-10:5:15", [-10, 5], "-10:15:5"),
        ("-10:10:2", list(range(-10, 11, 2)), None),
        ("-4:8:2", [-4, -2, 0, 2, 4, 6, 8], None),
        ("0:0.3:0.1,5dB", [0, 0.1, 0.2, 0.3, 5], None),
        ("24:26:2", [24, 26], None),
    ],
)
def test_ranges(text, values, advice, capsys):
    assert numbers.number_list(None, click.Option(["--snr-db"]), text) == values
    said = capsys.readouterr().err
    assert advice in said if advice else not said


def test_a_range_that_only_matlab_could_mean():
    with pytest.raises(click.BadParameter, match="write 0:20:2"):
        numbers.number_list(None, click.Option(["--snr-db"]), "0:2:20")


@pytest.mark.parametrize("flag", ["--block-len", "--bits"])
def test_errors_name_flags(flag):
    assert f"Error: {flag} must be" in CliRunner().invoke(main, ["design", flag, "1e2"]).output
