"""A quick stand-in for drawing, for the tests that read only a figure's data and words."""

import pytest
from matplotlib.text import Text

from tdmasim.reporting.pages import rendering


@pytest.fixture(autouse=True)
def figures_as_words(monkeypatch):
    """Save each figure as its texts alone, which saves laying it out."""

    def words(figure, _):
        return "\n".join(text.get_text() for text in figure.findobj(Text)).encode()

    monkeypatch.setattr(rendering, "rendered", words)
