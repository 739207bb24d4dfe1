# Every angle architecture, trained from scratch on each of six DB1 subjects with one budget.
# Then the papers' claims, each as one change to sbert.
data: {class_path: NinaproDataModule, database: 1, exercises: [1], train: [1, 3, 4, 6, 8, 9], val: [10], test: [2, 5, 7]}
subjects: [1, 2, 7, 8, 9, 11]
reference: sbert
correction: none
set:
  model.front_end.scaling: whiten
  trainer.precision: auto
models:
  ridge: {baseline: ridge}
  extra-trees: {baseline: extra-trees}
  sbert: &sbert
    recipe: examples/one-person
    set: &as-sbert {model.class_path: sbert, model.patch: 16, model.dropout: 0.0, model.learning_rate: 1.5e-3, model.front_end.smoother: none}
  sbert with OHEM: {<<: *sbert, set: {<<: *as-sbert, model.loss: ohem}}
  sbert with GHM: {<<: *sbert, set: {<<: *as-sbert, model.loss: ghm}}
  sbert smoothed: {<<: *sbert, set: {<<: *as-sbert, model.front_end.smoother: moving-average}}
  sbert on mu-law alone: {<<: *sbert, set: {<<: *as-sbert, model.front_end.scaling: z-score}}
  sbert on min-max: {<<: *sbert, set: {<<: *as-sbert, model.front_end.scaling: min-max, model.front_end.mu: null}}
  fit: {<<: *sbert, set: {model.class_path: fit, model.patch: 4, model.pooling: flatten}}
  bert: {<<: *sbert, set: {<<: *as-sbert, model.class_path: bert}}
  transformer: {<<: *sbert, set: {<<: *as-sbert, model.class_path: transformer}}
  stransformer-emsa: {<<: *sbert, set: {<<: *as-sbert, model.class_path: stransformer-emsa, model.front_end.smoother: exponential}}
  smca-transformer: {<<: *sbert, set: {<<: *as-sbert, model.class_path: smca-transformer, model.front_end.smoother: exponential}}
  pncb: {<<: *sbert, set: {model.class_path: pncb, model.patch: 8, model.dropout: 0.0}}
  tcn: {<<: *sbert, set: {model.class_path: tcn, model.patch: 4}}
  lstm: {<<: *sbert, set: {model.class_path: lstm, model.patch: 4}}
  lstm two-way: {<<: *sbert, set: {model.class_path: lstm, model.patch: 4, model.bidirectional: true, model.width: 64}}
  le-convmn: {<<: *sbert, set: {model.class_path: le-convmn, model.patch: 8, model.widths: [16, 8], model.run: 2, model.learning_rate: 1e-2}}
  metakernel:
    recipe: examples/one-person
    set: {model.class_path: metakernel, model.front_end.scaling: z-score, data.batches_per_epoch: 50, data.episodes: {support: 160, queries: 96}}
