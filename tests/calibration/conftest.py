import pytest

from flexsan_lab.calibration.calibrate import calibrate
from tests.calibration.synthetic import save_table


@pytest.fixture
def fit(tmp_path):
    """The model of a frame of rows, by way of a table."""
    return lambda rows, **options: calibrate([save_table(tmp_path / "rows.csv", rows)], **options).model
