base: ../base/db1-baseline.yaml
model:
  class_path: lstm
  patch: 8
  pooling: flatten
  learning_rate: 7e-3
trainer:
  max_epochs: 3
data:
  batches_per_epoch: 2000
