# The search over alpha in Table II of Li, Zhang et al. 2023.
data: {class_path: HDsEMGDataModule, split: trial, train: [1, 2, 3, 4, 5], val: [6],
       test: [7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]}
subjects: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]
reference: mtl-transformer, alpha=0
models:
  mtl-transformer:
    recipe: papers/li-2023/mtl-transformer
    grid: {model.alpha: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
paper:
  source: They are from Table II of Li, Zhang et al. 2023, on its own recordings.
  metrics: [accuracy, force_rmsd_within_windows]
  scores:
    mtl-transformer, alpha=0: [0.9500, null]
    mtl-transformer, alpha=1: [0.9852, 0.1384]
    mtl-transformer, alpha=2: [0.9868, 0.1349]
    mtl-transformer, alpha=3: [0.9845, 0.1319]
    mtl-transformer, alpha=4: [0.9843, 0.1295]
    mtl-transformer, alpha=5: [0.9860, 0.1267]
    mtl-transformer, alpha=6: [0.9870, 0.1259]
    mtl-transformer, alpha=7: [0.9852, 0.1260]
    mtl-transformer, alpha=8: [0.9840, 0.1246]
    mtl-transformer, alpha=9: [0.9830, 0.1251]
    mtl-transformer, alpha=10: [0.9844, 0.1235]
