import pytest

import fastrecon as fr
from tests.io.series.sample import written


@pytest.fixture
def read(tmp_path):
    return lambda contents, **options: fr.read_series(written(tmp_path, contents), **options)
