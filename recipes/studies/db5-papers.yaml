# The papers' angle models on Ninapro DB5, each trained until its validation score stops improving.
# Spans in seconds are the papers', so at 200 Hz a window has 20 frames and not 200.
data: {class_path: NinaproDataModule, database: 5, exercises: [1], split: time}
subjects: [1, 4, 5, 8]
reference: extra-trees
set:
  model.front_end.step: 0.005
  model.front_end.mu: 255
  model.front_end.mu_law_scale: 128  # the range of a Myo's counts
  model.front_end.scaling: z-score
  model.learning_rate: 6e-4
  model.schedule: step
  model.decay_every: 4
  model.decay_factor: 0.5
  data.batch_size: 32
  data.batches_per_epoch: 200
  data.stride: 0.005
  trainer:
    max_epochs: 100
    gradient_clip_val: 1.0
    callbacks:
      - class_path: lightning.pytorch.callbacks.EarlyStopping
        init_args: {monitor: val/r, mode: max, patience: 5}
models:
  sbert: {recipe: papers/lin-2023/sbert}
  sbert-ohem: {recipe: papers/lin-2023/sbert-ohem}
  sbert-ghm: {recipe: papers/lin-2023/sbert-ghm}
  fit: {recipe: papers/lin-2024/fit}
  smca-transformer: {recipe: papers/chen/smca-transformer}
  # The same signal as sbert, whose smoother joins five windows; and the same as fit.
  extra-trees, as sbert: {baseline: extra-trees, set: {baseline.window: 0.6, baseline.look_ahead: 0.45}}
  extra-trees, as fit: {baseline: extra-trees, set: {baseline.window: 0.2}}
  # What a longer past is worth.
  extra-trees: {baseline: extra-trees}
  extra-trees, ahead: {baseline: extra-trees, set: {baseline.look_ahead: 0.45}}
