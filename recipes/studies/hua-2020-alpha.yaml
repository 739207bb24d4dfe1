# The search over alpha of Hua, Wang et al. 2020, on recordings of your own.
# hua-2020-amputees is for the paper's own amputees.
data: {class_path: HDsEMGDataModule, split: trial, train: [1, 3, 4], val: [2], test: [5]}
subjects: [1, 2, 3, 4, 5, 6, 7]
seeds: [0, 1, 2]
reference: multi-task, alpha=0.0
models:
  multi-task:
    recipe: papers/hua-2020/multi-task
    grid: {model.alpha: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}
paper:
  source: They are from Tables 1 and 2 of Hua, Wang et al. 2020, on Al-Timemy's nine amputees.
  metrics: [accuracy, level_accuracy]
  scores:
    multi-task, alpha=0.0: [0.8770, null]
    multi-task, alpha=0.1: [0.8912, 0.8117]
    multi-task, alpha=0.2: [0.8931, 0.8229]
    multi-task, alpha=0.3: [0.8956, 0.8267]
    multi-task, alpha=0.4: [0.8941, 0.8255]
    multi-task, alpha=0.5: [0.8937, 0.8230]
    multi-task, alpha=0.6: [0.8952, 0.8258]
    multi-task, alpha=0.7: [0.8933, 0.8268]
    multi-task, alpha=0.8: [0.8940, 0.8241]
    multi-task, alpha=0.9: [0.8915, 0.8262]
    multi-task, alpha=1.0: [0.8924, 0.8263]
