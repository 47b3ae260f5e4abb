# Table 2 of the active-set paper. It uses weekly returns of index members, with the index as the benchmark:
#   pmm batch configs/active-set-cvar.yaml RETURNS.csv -p benchmark=INDEX.csv -o DIR
input: ../data/returns.csv
model: cvar-portfolio
params: {max_weight: 0.6}
solver: {method: active-set, tol: 1e-5, criterion: kkt}
grid:
  params.tail: [0.05, 0.1, 0.15]
  solver.preset: [tuned, paper]
