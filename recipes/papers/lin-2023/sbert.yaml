base: ../../base/lin-2023.yaml
model:
  class_path: sbert
  attention_scale: width
  embedding: dense
  front_end: {smoother: moving-average, smoothing: 0.5, smooth_ahead: true}  # this and the next four
