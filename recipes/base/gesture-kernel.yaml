# What metakernel-gesture and myo-wrist share.
seed_everything: 0
model:
  class_path: metakernel
  encoder: frame
  width: 32
  size: 8
  weight_decay: 0.01
  front_end:
    features:
      - rms
      - mean-slope
      - autocorrelation-1
      - autocorrelation-2
      - neighbour-correlation-1
      - neighbour-correlation-2
    span: 0.25
    step: 0.05
    window: 0.05
    mu: 20
data:
  episodes:
    by_gesture: true
    session_share: 0.2
    unfamiliar_share: 0.5
    support: 200
    queries: 128
    repetitions: [1, 1, 1, 2, 3]
    first_share: 0.4
    channel_order: shuffle
    channel_share: 0.6
    warp: 0.0
    augment: {gain: 0.05}
trainer:
  max_epochs: 1
  gradient_clip_val: 1.0
