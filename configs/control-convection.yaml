# Table 3 of the semismooth Newton paper, on its authors' domain. Its largest level is 9.
model: convection-control
params: {origin: -1, edge_variables: true, diffusion: 0.02, l2: 1e-2}
solver: {method: prox-ssn, linear_solver: krylov, preset: paper, criterion: authors, tol: 1e-6}
grid:
  params.level: [6, 7, 8]
  params.l1: [1e-3, 1e-4, 1e-5, 0]
