"""Running `mlnc` inside the test's own process."""

from click.testing import CliRunner
from gnuradio.mlnc.cli.main import main


def command(text, status=0):
    result = CliRunner().invoke(main, text.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output
