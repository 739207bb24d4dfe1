# lstm and tcn learn more slowly than fit and sbert, so more of each batch trains the pooled head.
base: db1-network.yaml
data:
  batch_size: 224
  episodes: {support: 60, queries: 36, trial_share: 0.3}
