base: ../../base/lin-2023.yaml
model:
  class_path: sbert
  attention_scale: width
  embedding: dense
  # This output and the next four, as in the authors' toolkit. The paper gives no width.
  front_end: {smoother: moving-average, smoothing: 0.5, smooth_ahead: true}
