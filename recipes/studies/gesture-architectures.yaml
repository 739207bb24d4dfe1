# Every gesture architecture, trained from scratch on each of six ContractionIntensity subjects
# with one budget; and the single-task and one-decoder forms that the papers compare with.
data: {class_path: HDsEMGDataModule, train: [1, 2], val: [3], test: [4]}
subjects: [1, 2, 5, 6, 7, 10]
reference: lda
correction: none
set:
  data.batches_per_epoch: 100
  trainer.max_epochs: 3
models:
  lda: {baseline: lda}
  mtl-transformer:
    recipe: pretrain/mtl-transformer
    set: &plain {data.episodes: null, trainer.precision: 32}
    grid: {model.alpha: [6, 0]}
  mtl-lstm: {recipe: pretrain/mtl-transformer, set: {<<: *plain, model.class_path: mtl-lstm}}
  mtl-tcnn:
    recipe: pretrain/mtl-transformer
    set: {<<: *plain, model.class_path: mtl-tcnn, model.filters: 8, model.layers: 2}
  multistream-wpta:
    recipe: pretrain/multistream-wpta
    set: {<<: *plain, data.batch_size: 64}
    grid: {model.strategy: [wpta, multi-task, single-task]}
  metakernel: {recipe: pretrain/metakernel-gesture, set: {data.batches_per_epoch: 25}}
