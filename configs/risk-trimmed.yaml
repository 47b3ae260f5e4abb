# Table 6 of the CVaR regression paper. These are its k and trim for mpg7, from LIBSVM's mpg_scale:
#   pmm batch configs/risk-trimmed.yaml FILE -p degree=7 -o DIR
input: ../data/rents.csv
model: cvar-regression
grid:
  params.k, params.trim: [[353, 352], [40, 39], [353, 40]]
  params.l1_scale: [1e-5, 1e-6]
