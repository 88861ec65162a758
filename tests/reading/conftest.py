import pytest

import bullwhip as bw


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="demand.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def series(save):
    return lambda content, *args, **options: bw.read_series(save(content), *args, **options)


@pytest.fixture
def table(save):
    return lambda content, *args, **options: bw.read_table(save(content), *args, **options)
