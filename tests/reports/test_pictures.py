"""The fixed pictures of the pages."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

from geoconformal.reports.pictures import picture


@pytest.mark.parametrize("largest", [9, 123_456_789_000])
def test_a_picture_is_cropped_round_its_labels_and_cuts_none(largest):
    def draw(ax):
        ax.set(ylim=(0, largest), ylabel="Measured\n(mg/kg)", xlabel="Predicted", title="A\nB\nC")
        ax.ticklabel_format(style="plain")

    image = Image.open(io.BytesIO(base64.b64decode(picture(draw).split(",")[1])))
    is_drawn = np.asarray(image.convert("L")) < 200
    for axis, most in (1, 12), (0, 60):
        first, last = np.flatnonzero(is_drawn.any(axis))[[0, -1]]
        assert 2 < first < most
        assert 2 < is_drawn.shape[1 - axis] - last < most
