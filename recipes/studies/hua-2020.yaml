# The comparison of Hua, Wang et al. 2020, with its classical baseline: Hudgins' features and LDA.
data: {class_path: HDsEMGDataModule, split: trial, train: [1, 3, 4], val: [2], test: [5]}
subjects: [1, 2, 3, 4, 5, 6, 7]
seeds: [0, 1, 2]
reference: lda
models:
  lda: {baseline: plain-lda}
  envelope: {recipe: papers/hua-2020/envelope}
  single-task: {recipe: papers/hua-2020/single-task}
  multi-task: {recipe: papers/hua-2020/multi-task}
  pta: {recipe: papers/hua-2020/pta}
  wpta: {recipe: papers/hua-2020/wpta, grid: {model.decoders: [2, 3, 4]}}
paper:
  source: They are from Table 3 of Hua, Wang et al. 2020, on its own recordings of intact people.
  metrics: [accuracy, level_accuracy]
  scores:
    lda: [0.9084, null]
    envelope: [0.9420, null]
    single-task: [0.9461, null]
    multi-task: [0.9540, 0.9017]
    wpta, decoders=2: [0.9565, 0.9039]
    wpta, decoders=3: [0.9553, 0.9044]
    wpta, decoders=4: [0.9573, 0.9034]
