base: ../../base/lin-2023.yaml
model:
  class_path: tcn
  identity_skips: true
