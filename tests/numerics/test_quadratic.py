import numpy as np

from streamsv.numerics.quadratic import Quadratic


def test_fits_made_in_different_frames_add_up():
    rng = np.random.default_rng(0)
    peaks, total = rng.normal(size=(4, 2, 1)), Quadratic.zero(2)
    precision = np.array([[2.0, 1.0], [1.0, 3.0]])

    def height(points, peak):
        return -0.5 * ((points - peak) * (precision @ (points - peak))).sum(axis=0)

    for peak, width in zip(peaks, (100, 0.2, 5, 1), strict=True):
        samples = rng.normal(size=(2, 1)) + width * rng.normal(size=(2, 30))
        total = total.plus_fit(samples, height(samples, peak))

    points = rng.normal(size=(2, 50))
    difference = total.at(points) - sum(height(points, peak) for peak in peaks)
    assert np.ptp(difference) < 1e-6


def test_a_fit_that_curves_upward_cannot_lure_a_search_far_away():
    samples = np.linspace(-1, 1, 21)[None]
    total = Quadratic.zero(1).plus_fit(samples, samples[0] + samples[0] ** 2)
    near, far = np.split(total.at(np.array([[0.0, 0.5, -1e3, 1e3]])), 2)
    assert near[1] > near[0] > far.max()
