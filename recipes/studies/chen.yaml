# The DB2 comparison of Chen, Dai and He. base/chen.yaml says what it leaves open.
data:
  class_path: NinaproDataModule
  database: 2
  exercises: [2]
  movements: [18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29]
  split: time
subjects: [1, 2, 3, 11, 13, 14, 18, 19, 22, 25]
reference: smca-transformer
models:
  tcn: {recipe: papers/chen/tcn}
  bilstm: {recipe: papers/chen/bilstm}
  transformer: {recipe: papers/chen/transformer}
  bert: {recipe: papers/chen/bert}
  pncb: {recipe: papers/chen/pncb}
  smca-transformer: {recipe: papers/chen/smca-transformer}
paper:
  source: >-
    They are from the text of Chen, Dai and He, on ten subjects of DB2 that it does not list. It prints
    the same figures for BERT and PNCB, and those of TCN and LSTM only in a chart.
  metrics: [r, rmse, r2]
  scores:
    transformer: [0.8169, 11.4722, 0.6020]
    bert: [0.8518, 10.0770, 0.7136]
    pncb: [0.8518, 10.0770, 0.7136]
    smca-transformer: [0.8746, 9.4162, 0.7479]
