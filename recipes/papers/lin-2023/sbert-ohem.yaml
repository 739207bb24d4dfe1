base: sbert.yaml
model:
  loss: ohem
  ohem_share: 0.75  # the paper gives none; on validation data, smaller shares did worse
