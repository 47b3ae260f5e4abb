# With the true image, the summary gives RMSE, PSNR and SSIM.
input: ../data/blurred.png
model: poisson-deblur
params: {psf: "gaussian:1.5", background: 2, tv: 0.03, truth: ../data/sharp.png}
solver: {tol: 1e-4}
