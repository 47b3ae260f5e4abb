# Nine fits: three quantiles of the rent, each with three penalties.
input: ../data/rents.csv
model: quantile
params: {target: rent}
grid:
  params.quantile: [0.1, 0.5, 0.9]
  params.l1: [1e-2, 1e-1, 1]
