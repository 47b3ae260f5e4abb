# Table 1 of the semismooth Newton paper, on its authors' domain and boundary values. Its largest level is 9.
model: poisson-control
params: {origin: -1, edge_variables: true, boundary: 1, l2: 1e-2}
solver: {method: prox-ssn, linear_solver: krylov, preset: paper, criterion: authors, tol: 1e-5}
grid:
  params.level: [6, 7, 8]
  params.l1: [1e-2, 1e-4, 1e-6, 0]
