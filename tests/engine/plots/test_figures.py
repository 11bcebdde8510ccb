"""Figures for a paper: the user's axes and settings, flat pictures, and fonts."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rdcascade as rd


@pytest.fixture
def result(scenario):
    yield rd.Scenario.load(scenario).run()
    plt.close("all")


def test_each_picture_goes_on_the_axes_given(result, scenario, in_process):
    report = rd.analyse(result.plant, result.controller)
    line = rd.sweep(scenario, {"actual.delay": [0, 0.01]})
    grid = rd.sweep(scenario, {"actual.delay": [0, 0.01], "actual.saturation": [5, 9]})
    draws = [result.plot_norms, result.plot_spectrum, result.plot_map, result.plot_profiles]
    draws += [report.plot, line.plot, grid.plot]
    figure, axes = plt.subplots(len(draws) + 5)
    for draw, own in zip(draws, axes, strict=False):
        assert np.ravel(draw(ax=own)).tolist() == [own] and own.has_data()
    assert report.plot(ax=axes[-5:]) == list(axes[-5:])
    solid = figure.add_subplot(projection="3d")
    assert result.plot_surface(ax=solid) is solid
    assert plt.get_fignums() == [figure.number] and not figure.legends
    with pytest.raises(rd.InputError, match="3d"):
        result.plot_surface(ax=axes[0])


def test_matplotlibs_size_and_fonts_are_respected(result):
    with plt.rc_context({"figure.figsize": (3.4, 2.6), "font.size": 7}):
        drawn = [result.plot_norms()[0], result.plot_spectrum(), result.plot_map()]
    for axes in drawn:
        assert axes.figure.get_size_inches().tolist() == [3.4, 2.6]
        assert axes.yaxis.label.get_fontsize() == 7


def test_profiles_are_the_saved_frames(result):
    lines = result.plot_profiles(2, times=[0.1, 0.52]).lines
    assert [line.get_label() for line in lines] == ["t = 0.1", "t = 0.5"]
    assert np.array_equal(lines[1].get_ydata(), result.z[5, 1])


def test_the_command_draws_flat_pictures_without_type_3_fonts(cli, scenario, tmp_path):
    cli("run", scenario, "--out", "o", "--no-plots")
    assert cli("plot", "o", "--map", "--profiles", "--format", "pdf").status == 0
    for name in ("z2-map", "z1-profiles", "norms", "z1"):
        content = (tmp_path / f"o/{name}.pdf").read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content
    cli("run", scenario, "--out", "o", "--no-plots", "--overwrite")
    assert not list(tmp_path.glob("o/*.pdf"))
