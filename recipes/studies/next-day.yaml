# A calibration on session 1 of myo-readings, tested on session 2: as it is, adapted, and afresh.
data:
  class_path: RecordingsDataModule
  read: {settle: 1.0}
  split: session
  train: [1]
  val: []
  test: [2]
subjects: [12378, 22222, 45612, 46666, 51425, 60186, 75489, 78945]
reference: metakernel-gesture, next_session=stale
models:
  metakernel-gesture:
    finetune: metakernel-gesture
    grid: {next_session: [stale, unlabelled, labelled, fresh]}
  lda:
    baseline: lda
    grid: {next_session: [stale, fresh]}
