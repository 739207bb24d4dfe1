base: ../../base/lin-2024.yaml
model:
  class_path: lstm
  pooling: flatten
  decay_every: 100
trainer:
  max_epochs: 200
