import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import convolve
from scipy.optimize import minimize
from scipy.special import kl_div

import pmmcli
from pmmcli.models.deblur.blur import point_spread
from pmmcli.models.deblur.quality import quality
from tests.support import DATA

KERNEL = np.array([[0, 1, 0], [2, 6, 0], [0, 1, 1]]) / 11


@pytest.mark.parametrize("background", [0, 0.5])
@pytest.mark.parametrize(
    "settings", [{}, {"method": "interior"}, {"method": "interior", "linear_solver": "direct"}], ids=str
)
def test_against_a_general_solver(tmp_path, background, settings):
    counts = np.random.default_rng(0).poisson([0, 0, 1, 9, 9], (4, 5)).astype(float)
    np.save(tmp_path / "counts.npy", counts)
    np.save(tmp_path / "psf.npy", 7 * KERNEL)
    L = np.vstack([np.diff(np.eye(20).reshape(4, 5, 20), axis=axis).reshape(-1, 20) for axis in (0, 1)])

    def fit(image):
        return kl_div(counts, convolve(image.reshape(4, 5), KERNEL, mode="wrap") + background + 1e-12).sum()

    total = {"type": "eq", "fun": lambda v: v[:20].sum() - (counts - background).sum()}
    sizes = {"type": "ineq", "fun": lambda v: np.r_[v[20:] - L @ v[:20], v[20:] + L @ v[:20]]}
    options = {"bounds": [(0, None)] * 51, "constraints": [total, sizes], "tol": 1e-10, "options": {"maxiter": 500}}
    expected = minimize(lambda v: fit(v[:20]) + 0.05 * v[20:].sum(), np.full(51, 3.0), **options).fun
    problem = pmmcli.load(
        tmp_path / "counts.npy", "poisson-deblur", psf=tmp_path / "psf.npy", tv=0.05, background=background
    )
    result = pmmcli.solve(problem, **settings)
    image = result.model["image"].ravel()
    assert result.status == "optimal"
    assert [result.objective, fit(image) + 0.05 * abs(L @ image).sum()] == pytest.approx([expected] * 2, rel=1e-5)


def test_restoring_improves_the_image_and_keeps_sixteen_bits(pmm):
    blur = ["-p", "psf=gaussian:1.5", "-p", "background=2", "-p", "tv=0.03", "-p", f"truth={DATA / 'sharp.png'}"]
    files = ["-o", "out.png", "-o", "out.tif", "-o", "out.npy"]
    outputs = pmm(
        "solve", DATA / "blurred.png", "--model", "poisson-deblur", *blur, "--tol", 1e-3, *files, "--json"
    ).json["outputs"]
    before = quality(*(np.array(Image.open(DATA / name), float) for name in ("blurred.png", "sharp.png")))
    assert outputs["psnr"] > before["psnr"] + 5 and outputs["ssim"] > before["ssim"]
    for name in ("out.png", "out.tif"):
        assert np.array(Image.open(name)).dtype == np.uint16
        assert np.array(Image.open(name)) == pytest.approx(np.load("out.npy"), abs=0.5)


def test_colour_is_refused(pmm):
    Image.new("RGB", (4, 4), (1, 2, 3)).save("colour.png")
    assert pmm("solve", "colour.png", "--model", "poisson-deblur", "-p", "psf=disc:1").refused("colour.png", "grey")


@pytest.mark.parametrize(
    ("name", "variances"),
    [("gaussian:2", [4, 4]), ("disc:8", [16, 16]), ("motion:9:0", [0, 80 / 12]), ("motion:9:90", [80 / 12, 0])],
)
def test_named_blurs_are_centred_and_have_the_right_spread(name, variances):
    kernel = point_spread(name, 100)
    offsets = np.indices(kernel.shape) - len(kernel) // 2
    assert (offsets * kernel).sum(axis=(1, 2)) == pytest.approx([0, 0], abs=1e-12)
    assert (offsets**2 * kernel).sum(axis=(1, 2)) == pytest.approx(variances, rel=0.01)


def test_quality_of_a_shifted_flat_image():
    measures = quality(np.full((20, 20), 90.0), np.full((20, 20), 100.0))
    assert list(measures.values()) == pytest.approx([10, 20, (2 * 9000 + 1) / (8100 + 10000 + 1)])


@pytest.mark.parametrize("method", ["admm", "interior"])
def test_the_total_of_the_counts_is_kept_at_a_loose_tolerance(tmp_path, method):
    counts = np.random.default_rng(0).poisson(np.kron([[2, 30], [9, 1]], np.ones((8, 8))))
    np.save(tmp_path / "counts.npy", counts)
    problem = pmmcli.load(tmp_path / "counts.npy", "poisson-deblur", psf="gaussian:1")
    result = pmmcli.solve(problem, method=method, tol=1e-2)
    assert result.status == "optimal"
    assert result.model["image"].sum() == pytest.approx(counts.sum(), rel=1e-6)


def test_ssim_is_that_of_scikit_image():
    """structural_similarity gives this with gaussian_weights=True, use_sample_covariance=False and data_range=7."""
    i, j = np.indices((20, 24))
    truth = i * j % 7 + 1.0
    assert quality(truth + np.sin(i + 2 * j), truth)["ssim"] == pytest.approx(0.9458973063030186, rel=1e-12)
