# Table 8 of the active-set paper, on the data of its Table 7:
#   pmm batch configs/active-set-penalties.yaml FILE... -o DIR
input: ../data/rents.csv
model: quantile
params: {quantile: 0.8}
solver: {method: active-set, tol: 1e-4, criterion: kkt}
grid:
  params.l1, params.l2: [[1e-2, 4e-2], [4e-3, 6e-3], [3e-3, 2e-3], [8e-4, 2e-4]]
  solver.preset: [tuned, paper]
