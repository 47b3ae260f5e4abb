# Decoding two kinds of scan. The file's mask says which voxels are neighbours.
input: ../data/scans.h5
model: lasso
params: {l1: 0.02, tv: 0.02}
solver: {method: interior, linear_solver: krylov}
