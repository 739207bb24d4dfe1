# Chen, Dai and He don't give their ten subjects, twelve grasps, split, scaling or epochs. These
# are the subjects and split of Lin, Chen et al. 2023, and the first twelve grasps.
base: db2-long-exposure.yaml
model:
  learning_rate: 2e-4
  front_end:
    features: [zero-moment, shake-expectation, deviation]
    mu: null  # they mention no mu-law
    mu_law_scale: null
    scaling: z-score
    smoothing: 0.2804  # where a smoother is on: the paper's factor of 0.3 at this hop
data:
  movements: [18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29]
  batch_size: 64
trainer:
  max_epochs: 100
