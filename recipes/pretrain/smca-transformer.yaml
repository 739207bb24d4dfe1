base: ../base/db1-baseline.yaml
model:
  class_path: smca-transformer
  patch: 8
  layers: 2
  hidden: 256
  dropout: 0.0
  learning_rate: 2e-3
  front_end: {step: 0.04, window: 2.56, smoothing: 0.03}
trainer:
  max_epochs: 3
data:
  batches_per_epoch: 2700
