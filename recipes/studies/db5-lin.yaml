# The models of Lin, Chen et al. 2023 and of Lin and Zhang 2024 on Ninapro DB5, with a small budget.
# Spans in seconds are the papers', so at 200 Hz a window has 20 frames and not 200.
data: {class_path: NinaproDataModule, database: 5, exercises: [1], split: time}
subjects: [1, 4, 5, 8]
reference: extra-trees
set:
  model.front_end.step: 0.005
  model.front_end.mu: 255
  model.front_end.mu_law_scale: 128  # the range of a Myo's counts
  model.front_end.scaling: z-score
  model.learning_rate: 1e-3
  model.schedule: cosine
  data.batch_size: 32
  data.batches_per_epoch: 400
  trainer: {max_epochs: 1, precision: auto, gradient_clip_val: 1.0}
models:
  extra-trees: {baseline: extra-trees}
  le-convmn: {recipe: papers/lin-2023/le-convmn}
  sbert: {recipe: papers/lin-2023/sbert}
  sbert-ghm: {recipe: papers/lin-2023/sbert-ghm}
  sbert-ohem: {recipe: papers/lin-2023/sbert-ohem}
  lstm: {recipe: papers/lin-2024/lstm}
  tcn: {recipe: papers/lin-2024/tcn}
  bert: {recipe: papers/lin-2024/bert}
  fit: {recipe: papers/lin-2024/fit}
