# The comparison of hua-2020 with windows of 150 ms, for which the paper sets alpha to 0.3.
data: {class_path: HDsEMGDataModule, split: trial, train: [1, 3, 4], val: [2], test: [5]}
subjects: [1, 2, 3, 4, 5, 6, 7]
seeds: [0, 1, 2]
reference: lda
set:
  model.front_end.span: 0.15
  model.front_end.spectrum_band: [30, 500]  # without the first five bins
  model.alpha: 0.3
  baseline.span: 0.15
models:
  lda: {baseline: plain-lda}
  envelope:
    recipe: papers/hua-2020/envelope
    set: {model.front_end.span: 0.02, model.front_end.window: 0.15}
  single-task: {recipe: papers/hua-2020/single-task}
  multi-task: {recipe: papers/hua-2020/multi-task}
  wpta: {recipe: papers/hua-2020/wpta, grid: {model.decoders: [2, 3, 4]}}
paper:
  source: They are from Table 3 of Hua, Wang et al. 2020, on its own recordings of intact people.
  metrics: [accuracy, level_accuracy]
  scores:
    lda: [0.8943, null]
    envelope: [0.9363, null]
    single-task: [0.9381, null]
    multi-task: [0.9416, 0.8900]
    wpta, decoders=2: [0.9471, 0.8918]
    wpta, decoders=3: [0.9485, 0.8912]
    wpta, decoders=4: [0.9503, 0.8918]
