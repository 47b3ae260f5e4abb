# Table 4 of the CVaR regression paper, and with --tol 1e-3 or 1e-6 its Tables 2 and 3.
# For its mpg7 and housing7, from LIBSVM's mpg_scale and housing_scale:
#   pmm batch configs/risk-regression.yaml FILE... -p degree=7 -o DIR
input: ../data/rents.csv
model: cvar-regression
params: {l1_scale: 1e-7}
solver: {method: dual-alm, tol: 1e-8}
grid:
  params.tail: [0.1, 0.5, 0.9]
