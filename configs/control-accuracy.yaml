# Table 2 of the semismooth Newton paper.
model: poisson-control
params: {origin: -1, edge_variables: true, boundary: 1, level: 8, l1: 1e-4}
solver: {method: prox-ssn, linear_solver: krylov, preset: paper, criterion: authors}
grid:
  solver.tol: [1e-3, 1e-5, 1e-7]
  params.l2: [1e-2, 1e-4, 1e-6, 0]
