# The paper gives no position of the target. Its authors' toolkit takes the middle of the window,
# so these models look 50 ms ahead.
base: db2-long-exposure.yaml
model:
  learning_rate: 1e-4
  schedule: step
  decay_every: 200
  decay_factor: 0.5
  front_end: {target_delay: 0.05}
data:
  batch_size: 32
trainer:
  max_epochs: 400
