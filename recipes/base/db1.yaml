# What the DB1 checkpoints share. Give the folder of S*_A1_E1.mat files with --data.root.
seed_everything: 0
data:
  class_path: NinaproDataModule
  database: 1
  exercises: [1]
  subjects: [1, 2, 7, 8, 9, 11, 13, 14, 15, 17, 18, 20, 21, 25, 27]
  train: [1, 3, 4, 6, 8, 9]
  val: [10]
  test: [2, 5, 7]
trainer:
  precision: auto
  gradient_clip_val: 1.0
