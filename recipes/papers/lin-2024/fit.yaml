base: ../../base/lin-2024.yaml
model:
  class_path: fit
  attention_scale: width
