import numpy as np
import pytest

from doeservice.engine.decisions.quadratic import canonical, ridge_point


@pytest.mark.parametrize("size", [1e-300, 1.0, 1e300])
@pytest.mark.parametrize(
    ("eigenvalues", "nature"),
    [([-1, -3], "maximum"), ([3, 1], "minimum"), ([1, -3], "saddle"), ([-0.01, -3], "ridge")],
)
def test_a_rotated_quadratic_gives_back_its_parts(eigenvalues, nature, size):
    axes, point = np.array([[0.8, 0.6], [-0.6, 0.8]]), np.array([0.3, -0.5])
    curvature = size * axes.T @ np.diag(eigenvalues) @ axes
    found = canonical(-2 * curvature @ point, curvature)
    assert found.nature == nature
    assert found.stationary_point == pytest.approx(point)
    assert found.eigenvalues / size == pytest.approx(eigenvalues)
    assert found.eigenvectors == pytest.approx(axes)


def test_only_a_level_ridge_has_a_stationary_point():
    curvature = np.diag([-1.0, 0.0])
    assert canonical(np.array([1.0, 0.0]), curvature).stationary_point == pytest.approx([0.5, 0])
    rising = canonical(np.array([1.0, 1.0]), curvature)
    assert (rising.stationary_point, rising.nature) == (None, "ridge")


@pytest.mark.parametrize("radius", [0.0, 0.1, 1.0, 5.0])
@pytest.mark.parametrize(
    ("gradient", "curvature"),
    [
        ([1, 2], [[0, 0], [0, 0]]),
        ([1, 2], [[-1, 0.5], [0.5, -3]]),
        ([0, 2], [[1, 0], [0, -3]]),
        ([0, 0], [[1, 2], [2, -3]]),
        ([0, 0], [[0, 0], [0, 0]]),
    ],
)
def test_no_point_of_the_circle_is_above_the_ridge_point(gradient, curvature, radius):
    gradient, curvature = np.array(gradient, float), np.array(curvature, float)
    angles = np.linspace(0, 2 * np.pi, 5_000)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([ridge_point(gradient, curvature, radius), circle])
    heights = points @ gradient + ((points @ curvature) * points).sum(axis=1)
    assert np.linalg.norm(points[0]) == pytest.approx(radius)
    assert heights[0] >= heights.max() - 1e-9
