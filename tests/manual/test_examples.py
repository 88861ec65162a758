"""The README and the manual say what the package does."""

import re

import examples
import pytest

LINK = re.compile(r"\]\(([^)#]+)")


@pytest.mark.parametrize("page", examples.PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, request):
    if examples.needs_data(page):
        request.getfixturevalue("data")
    shown, printed = page.read_text("utf-8"), examples.run(page, tmp_path)
    lines = zip(shown.splitlines(), printed.splitlines(), strict=True)
    assert [pair for pair in lines if not examples.agree(*pair)] == []

    links = LINK.findall(shown)
    assert [link for link in links if not (page.parent / link).exists()] == []
    if page.parent == examples.DOCS:
        drawn = {f"figures/{path.name}" for path in (tmp_path / "figures").iterdir()}
        assert drawn == {link for link in links if link.startswith("figures/")}


def test_only_rounding_is_forgiven():
    assert examples.agree("peak 2.190 at  -0.39", "peak 2.191 at -0.39")
    assert not examples.agree("peak 2.190", "peak 2.193")
    assert not examples.agree("from period 102", "from period 103")
    assert not examples.agree("True 0.8", "False 0.8")
