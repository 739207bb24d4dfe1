# The main comparison of Li, Zhang et al. 2023. base/li-2023.yaml says what data it needs.
data: {class_path: HDsEMGDataModule, split: trial, train: [1, 2, 3, 4, 5], val: [6],
       test: [7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]}
subjects: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]
reference: mtl-transformer
models:
  mtl-tcnn: {recipe: papers/li-2023/mtl-tcnn}
  mtl-lstm: {recipe: papers/li-2023/mtl-lstm}
  mtl-transformer: {recipe: papers/li-2023/mtl-transformer}
paper:
  source: They are from section III of Li, Zhang et al. 2023, on its own recordings.
  metrics: [accuracy, force_rmsd_within_windows]
  scores:
    mtl-tcnn: [0.6910, 0.2169]
    mtl-lstm: [0.9585, 0.1379]
    mtl-transformer: [0.9870, 0.1259]
