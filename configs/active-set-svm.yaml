# Table 10 of the active-set paper. It uses LIBSVM's rcv1, real-sim and news20:
#   pmm batch configs/active-set-svm.yaml FILE... -o DIR
input: ../data/topics.libsvm
model: svm
solver: {method: active-set, tol: 1e-5, criterion: kkt}
grid:
  params.l1, params.l2: [[2e-3, 2e-3], [8e-3, 2e-3], [2e-3, 8e-3], [5e-2, 5e-2]]
  solver.preset: [tuned, paper]
