base: ../base/db1-baseline.yaml
model:
  class_path: tcn
  patch: 10
  identity_skips: true
  learning_rate: 2e-3
trainer:
  max_epochs: 3
data:
  batches_per_epoch: 4400
