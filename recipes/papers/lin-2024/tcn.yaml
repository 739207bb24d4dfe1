base: ../../base/lin-2024.yaml
model:
  class_path: tcn
  identity_skips: true
