base: ../../base/chen.yaml
model:
  class_path: tcn
  identity_skips: true
  widths: [48, 48, 48, 48, 48]
