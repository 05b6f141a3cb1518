from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from helpers import DATA

import raysearch
from raysearch.record.data_figures import spectrogram
from raysearch.record.drawing import png


def with_tracks(frequencies):
    results = raysearch.read_results(DATA / "format2")
    time = results.data["time"]
    details = {
        f"SOBHB_{1e3 * f:.2f}mHz_{n}": {"time": time, "frequency": f + 3 * f**3 * time / time[-1]}
        for n, f in enumerate(frequencies)
    }
    return replace(results, details=details)


@pytest.mark.parametrize("count", [1, 15, 40])
def test_the_names_of_crowded_tracks_stay_apart_and_in_the_figure(count, rng):
    results = with_tracks([*rng.uniform(0.004, 0.006, count), 0.02, 0.05])
    figure = spectrogram(results, list(results.details))
    png(figure)
    names = [text for axes in figure.axes for text in axes.texts]
    assert sorted(text.get_text() for text in names) == sorted(results.details)
    boxes = [super(type(text), text).get_window_extent() for text in names]  # without the leader
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert np.all([figure.bbox.contains(*box.max) for box in boxes])
    assert any("Close-up" in axes.get_title() for axes in figure.axes) == (count > 1)


def test_a_user_s_text_stays_text_and_a_failed_figure_loses_nothing_else(tmp_path, caplog):
    name, results = "GW_$m_1_2$", with_tracks([0.02])
    png(spectrogram(replace(results, details={name: next(iter(results.details.values()))}), [name]))

    results = raysearch.read_results(DATA / "format2")
    results.about["origin"] = b"caf\xe9.h5".decode(errors="surrogateescape")
    results.tiles["data"] = np.full(len(results.tiles["data"]), results.about["origin"])
    results.data["spectrogram"] = np.ones(3)
    results.save(tmp_path)
    assert (
        "spectrogram could not be drawn" in caplog.text
        and (tmp_path / "figures/tiles.png").exists()
    )
    assert all("café.h5" in (tmp_path / file).read_text() for file in ("report.html", "tiles.csv"))
