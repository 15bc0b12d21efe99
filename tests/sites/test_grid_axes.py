import pickle

import numpy as np
import pytest

import brbook as br
from brbook.sites import AnyGrid

LONGITUDES = {
    "plain": np.arange(5, 11, 0.5),
    "falling": np.arange(11, 5, -0.5),
    "date line": np.r_[170:181, -179:-170],
    "date line westwards": np.r_[-175:-181:-1, 179:170:-1],
    "Greenwich": np.r_[350:360, 0:9],
    "globe": np.arange(0, 360, 30),
    "repeated column": np.arange(-180, 181, 30),
    "no divisor": np.arange(0, 360, 35),
    "one": [12.5],
}


@pytest.mark.parametrize("name", LONGITUDES)
def test_a_lonlat_grid_has_the_points_of_lonlat(name):
    lon, lat = LONGITUDES[name], np.linspace(90, -30, 5)
    mask = np.arange(5 * len(lon)).reshape(-1, 5) % 3 != 1
    grid = pickle.loads(pickle.dumps(br.LonLatGrid(lon, lat, mask)))
    assert isinstance(grid, AnyGrid)
    assert not isinstance(grid, br.Grid)
    assert (grid.lon.tolist(), grid.lat.tolist()) == (list(lon), list(lat))
    scattered = br.LonLat(*map(grid.flatten, np.meshgrid(*grid.axes, indexing="ij")))
    np.testing.assert_allclose(grid.points, scattered.points, atol=1e-9)
    assert (np.isnan(grid.arrange(np.ones(grid.count))) == ~mask).all()


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_rounding_parts_no_cells_at_one_place(dtype):
    lon, lat = np.arange(0.1, 360.2, 3.6) - 180, np.arange(-90, 90.1, 0.9)
    points = br.LonLatGrid(lon.astype(dtype), lat.astype(dtype)).points
    assert len(np.unique(points, axis=0)) == 100 * 199 + 2


@pytest.mark.parametrize("factor", [1, 111.2, 76_000])
def test_axes_that_were_single_precision_are_even(factor):
    single = (45.8 + 0.01 * np.arange(220)).astype(np.float32)
    for axis in (single.astype(float) * factor, (single * np.float32(factor)).tolist()):
        assert br.Grid(axis).steps == pytest.approx([0.01 * factor], rel=1e-5)


CHANGES = {
    "centred": lambda axis: axis - axis.mean(),
    "from its start": lambda axis: axis.astype(float) - float(axis[0]),
    "scaled": lambda axis: axis / 1000,
    "scaled and centred": lambda axis: axis / 1000 - (axis / 1000).mean(),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("count", [5, 40, 500])
@pytest.mark.parametrize(("start", "step"), [(45.8, 0.01), (63.9, 0.01), (5.2e6, -333.3)])
def test_single_precision_may_be_centred_or_scaled(start, step, count, change):
    axis = CHANGES[change]((start + step * np.arange(count)).astype(np.float32))
    wanted = step / 1000 if "scaled" in change else step
    assert br.Grid(axis).steps == pytest.approx([wanted], rel=1e-3)


def test_fine_steps_in_metres_are_even_in_kilometres():
    metres = (5e6 + 30 * np.arange(100)).astype(np.float32)
    assert br.Grid(metres / 1000).steps == pytest.approx([0.03], rel=1e-3)


def test_a_drift_noise_and_a_stray_value_are_not_rounding():
    k = np.arange(40)
    noise = np.random.default_rng(1).uniform(-2e-3, 2e-3, 40)
    one_off = [k + 0.03 * (k == 7), k + 0.002 * (k == 7), [0, 1, 2, 3.001], [0, 100, 200, 301]]
    for axis in (k + 1e-5 * k**2, k + noise, *one_off):
        with pytest.raises(ValueError, match="equally spaced"):
            br.Grid(axis)


def test_degrees_that_were_single_precision_are_even():
    lon = ((355 + 0.01 * np.arange(900)) % 360).astype(np.float32).astype(float)
    lat = (45.8 + 0.01 * np.arange(220)).astype(np.float32).astype(float)
    for east in (lon, (lon + 180) % 360 - 180):
        assert br.LonLatGrid(east, lat).steps == pytest.approx([0.01, 0.01], rel=1e-5)


BAD = {
    "axis x must be equally spaced": lambda: br.Grid([0, 1, 2.0001]),
    "steps run from 10 to 11": lambda: br.Grid(5e6 + np.array([0, 10, 21, 31])),
    "axis lat must be equally spaced.*LonLat": lambda: br.LonLatGrid([0, 1], [40, 41, 42.01]),
    "axis lon must be equally spaced": lambda: br.LonLatGrid([178, 179, -179], [0]),
    "axis lon must be a non-empty vector": lambda: br.LonLatGrid(np.ones((2, 2)), [0]),
    "lat must be degrees.*Grid": lambda: br.LonLatGrid([0, 1], [100, 101]),
    "once at most": lambda: br.LonLatGrid(np.arange(-180, 200, 10), [0]),
    "mask must have the grid's shape": lambda: br.LonLatGrid([0, 1], [0], [[1, 1]]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_axes_name_their_cause(message):
    with pytest.raises(ValueError, match=message):
        BAD[message]()
