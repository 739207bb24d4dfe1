base: ../../base/chen.yaml
model:
  class_path: sbert
  attention_scale: width
  embedding: dense
  front_end:
    features: [rms]
    mu: 7  # mu-law is a part of sBERT's method
    smoother: moving-average
    smoothing: 0.5
    smooth_ahead: true
