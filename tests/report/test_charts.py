import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcpd_cli.report.charts import Curve, chart, index_domain, spectral_domain
from dcpd_cli.report.wording import told_apart

BANDS = np.arange(1, 101)
NM = 400.0 + 10 * np.arange(100)


def spans(domain):
    return [(domain.positions[run[0]], domain.positions[run[-1]]) for run in domain.runs]


@pytest.mark.parametrize(
    ("wavelengths", "expected"),
    [(NM, [(400, 790), (810, 1390)]), (NM[::-1], [(1390, 1000), (980, 400)]), (None, [(1, 40), (42, 100)])],
)
def test_a_line_breaks_at_a_dropped_band(wavelengths, expected):
    kept = BANDS != 41
    assert spans(spectral_domain(BANDS[kept], None if wavelengths is None else wavelengths[kept])) == expected


def test_a_line_breaks_where_the_file_itself_lacks_bands():
    assert spans(spectral_domain(BANDS, NM + 100 * (BANDS > 50))) == [(400, 890), (1000, 1490)]


def test_overlapping_detectors_are_two_lines_with_no_gap_shaded():
    domain = spectral_domain(BANDS, NM - 45 * (BANDS > 50))
    assert spans(domain) == [(400, 890), (855, 1345)]
    assert chart(domain, [Curve(NM, "#000000")]).gaps == []


def test_shuffled_wavelengths_are_drawn_in_order_with_their_gap():
    shuffled = np.random.default_rng(0).permutation(NM + 100 * (BANDS > 50))
    domain = spectral_domain(BANDS, shuffled)
    assert spans(domain) == [(400, 890), (1000, 1490)]
    assert all((np.diff(shuffled[run]) > 0).all() for run in domain.runs)


def test_a_coarser_detector_and_a_multispectral_sensor_have_no_gaps():
    coarser = np.concatenate([400 + 2.0 * np.arange(60), 528 + 10.0 * np.arange(40)])
    landsat = np.array([443.0, 482, 561, 655, 865, 1609, 2201])
    assert len(spectral_domain(BANDS, coarser).runs) == len(spectral_domain(BANDS[:7], landsat).runs) == 1


def test_a_missing_value_breaks_a_line_and_a_lone_one_is_a_dot():
    values = np.ones(40)
    values[[10, 12]] = np.nan
    (line,) = chart(index_domain("", 40), [Curve(values, "#000000")]).lines
    assert [len(stroke) for stroke in line.strokes] == [10, 1, 27]
    assert len(line.dots) == 1


def test_a_long_line_is_thinned_but_keeps_its_spike():
    values = np.zeros(50_000)
    values[12_345] = 1
    (stroke,) = chart(index_domain("", len(values)), [Curve(values, "#000000")]).lines[0].strokes
    assert len(stroke) < 1500
    assert np.ptp(stroke[:, 1]) > 0.9


@given(st.integers(-12, 12), st.integers(1, 60), st.integers(1, 8), st.integers(0, 99))
def test_ticks_tell_the_truth_and_tags_keep_apart(power, size, lines, seed):
    rows = 10.0**power * np.random.default_rng(seed).normal(1, 1, (lines, size))
    drawn = chart(index_domain("", size), [Curve(row, "#000000", "1") for row in rows])
    places = [place for place, _ in drawn.y_ticks]
    values = [float(text.replace("−", "-").replace(",", "")) for _, text in drawn.y_ticks]
    read_off = np.polyval(np.polyfit(places, values, 1), [line.strokes[0][:, 1] for line in drawn.lines])
    np.testing.assert_allclose(read_off, rows, atol=1e-6 * np.abs(rows).max())
    tags = np.array([tag.y for tag in drawn.tags])
    assert (np.diff(tags) > 0.08).all() and tags.min() >= 0 and tags.max() <= 1


def test_dates_lose_only_what_all_their_names_share():
    assert told_apart(["site_2025-03-14_refl", "site_2025-04-14_refl"]) == ["2025-03-14", "2025-04-14"]
    assert told_apart(["june", "july"]) == ["june", "july"]
