# The second stage of metakernel-gesture, which trains only how two gestures add up.
# --data.root is the kanoga-25 folder.
pretrained: metakernel-gesture
seed_everything: 0
model:
  pairs: true
  learning_rate: 4e-3
data:
  class_path: RecordingsDataModule
  val: []
  test: [5]
  batches_per_epoch: 1500
  episodes:
    by_gesture: true
    combine: true
    support: 200
    queries: 100
    repetitions: [1, 2, 2, 3]
    gain: 0.25
trainer:
  max_epochs: 1
  gradient_clip_val: 1.0
