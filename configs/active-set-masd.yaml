# Table 3 of the active-set paper, on the data of its Table 2:
#   pmm batch configs/active-set-masd.yaml RETURNS.csv -p benchmark=INDEX.csv -o DIR
input: ../data/returns.csv
model: masd-portfolio
params: {max_weight: 0.6}
solver: {method: active-set, tol: 1e-5, criterion: kkt}
grid:
  solver.preset: [tuned, paper]
