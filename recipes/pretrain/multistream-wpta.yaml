# Narrower than the paper's network, to stay under 5 MB.
base: ../base/gesture-network.yaml
model:
  class_path: multistream-wpta
  filters: 16
  hidden: [256, 128]
  dropout: 0.3
  weight_decay: 0.05
  front_end: {span: 0.25, step: 0.05, window: 0.05, spectrum_band: [20, 400], mu: 20}
data:
  batch_size: 192  # only these windows train the heads, so they outnumber the episode's
trainer:
  max_epochs: 8
