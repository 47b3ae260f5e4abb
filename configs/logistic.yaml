# Sparse logistic regression on bags of words.
input: ../data/topics.libsvm
model: logistic
params: {l1: 5e-3}
solver: {method: interior, linear_solver: krylov}
