"""How near a restored image is to the true one."""

from __future__ import annotations

import numpy as np

# The Gaussian window and the two constants of SSIM, from Wang, Bovik, Sheikh and Simoncelli.
SIGMA = 1.5
RADIUS = 5
K1 = 0.01
K2 = 0.03


def root_mean_square_error(image: np.ndarray, truth: np.ndarray) -> float:
    return np.sqrt(np.mean((image - truth) ** 2))


def quality(image: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The peak is the true image's maximum."""
    from scipy.ndimage import gaussian_filter

    def mean(values: np.ndarray) -> np.ndarray:
        return gaussian_filter(values, SIGMA, radius=RADIUS)

    rmse = root_mean_square_error(image, truth)
    peak = truth.max()
    a = mean(image)
    b = mean(truth)
    variances = mean(image**2 + truth**2) - a * a - b * b
    covariance = mean(image * truth) - a * b
    c1 = (K1 * peak) ** 2
    c2 = (K2 * peak) ** 2
    with np.errstate(all="ignore"):
        similarity = (2 * a * b + c1) / (a * a + b * b + c1) * (2 * covariance + c2) / (variances + c2)
        whole_windows = similarity[RADIUS:-RADIUS, RADIUS:-RADIUS] if min(image.shape) > 2 * RADIUS else similarity
        return {"rmse": float(rmse), "psnr": float(20 * np.log10(peak / rmse)), "ssim": float(whole_windows.mean())}
