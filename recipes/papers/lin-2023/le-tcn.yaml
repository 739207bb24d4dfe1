# The paper gives no sizes for this baseline, so these are a reconstruction.
base: ../../base/lin-2023.yaml
model:
  class_path: tcn
  identity_skips: true
