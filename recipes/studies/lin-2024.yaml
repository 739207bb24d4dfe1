# The main comparison of Lin and Zhang 2024, on the subjects and grasps of Lin, Chen et al. 2023.
data:
  class_path: NinaproDataModule
  database: 2
  exercises: [2]
  movements: [18, 19, 22, 25, 27, 37]
  split: time
subjects: [1, 2, 3, 11, 13, 14, 18, 19, 22, 25]
reference: fit
models:
  lstm: {recipe: papers/lin-2024/lstm}
  tcn: {recipe: papers/lin-2024/tcn}
  bert: {recipe: papers/lin-2024/bert}
  fit: {recipe: papers/lin-2024/fit}
paper:
  source: They are from section 5.1 of Lin and Zhang 2024, on ten subjects of DB2 that it does not list.
  metrics: [r, nrmse, r2]
  scores:
    lstm: [0.71, 0.13, 0.50]
    tcn: [0.75, 0.12, 0.55]
    bert: [0.83, 0.10, 0.68]
    fit: [0.87, 0.09, 0.75]
