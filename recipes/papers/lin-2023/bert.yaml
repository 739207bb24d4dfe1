base: ../../base/lin-2023.yaml
model:
  class_path: sbert  # without its smoother
  attention_scale: width
  embedding: dense
