# Hua, Wang et al. 2020: one person's 8 channels, with gesture, force_level and repetition 1 to 5.
# They validate and test on trials 2 and 5 alike; here one does each. They give no optimiser.
# The spectrum's band is for their intact people. studies/hua-2020-amputees sets that for amputees.
seed_everything: 0
model:
  class_path: multistream-wpta
  alpha: 0.4
  decoders: 4
data:
  class_path: HDsEMGDataModule
  split: trial
  train: [1, 3, 4]
  val: [2]
  test: [5]
trainer:
  max_epochs: 50
