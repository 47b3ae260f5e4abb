# Table 7 of the active-set paper. It uses LIBSVM's abalone_scale, cpusmall_scale, space_ga_scale and cadata:
#   pmm batch configs/active-set-quantile.yaml FILE... -o DIR
input: ../data/rents.csv
model: quantile
params: {l1: 5e-3, l2: 5e-3}
solver: {method: active-set, tol: 1e-4, criterion: kkt}
grid:
  params.quantile: [0.5, 0.65, 0.8, 0.9]
  solver.preset: [tuned, paper]
