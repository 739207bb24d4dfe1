# Hua, Wang et al. 2020 on its own amputees: whichever of Al-Timemy's nine people data.root holds.
# This is the paper's split. For an untouched test, add --data.validate_on_test false --name honest.
data: {class_path: AlTimemyDataModule, validate_on_test: true}
seeds: [0, 1, 2]
reference: single-task
set:
  model.front_end.highpass: null
  model.front_end.spectrum_band: [5, 500]  # the first 100 bins, without the one at 0 Hz
  trainer.max_epochs: 10  # the paper gives no number
models:
  lda: {baseline: plain-lda}
  envelope: {recipe: papers/hua-2020/envelope}
  single-task: {recipe: papers/hua-2020/single-task}
  multi-task: {recipe: papers/hua-2020/multi-task, grid: {model.alpha: [0.1, 0.3, 1.0]}}
  pta: {recipe: papers/hua-2020/pta}
  wpta: {recipe: papers/hua-2020/wpta, set: {model.alpha: 0.3}}
  metakernel-gesture, one trial: {finetune: metakernel-gesture, set: {data.train: [1]}}
  metakernel-gesture, three trials: {finetune: metakernel-gesture}
paper:
  source: >-
    They are from Tables 1 and 2 of Hua, Wang et al. 2020, for the same people as ours, taking the
    dataset's A1 to A9 to be its S1 to S9. It validates and tests on trials 2 and 5. Its other
    methods are only in charts.
  metrics: [accuracy, level_accuracy]
  scores:
    single-task:
      {1: [0.9195, null], 2: [0.9046, null], 3: [0.8878, null],
       4: [0.8792, null], 5: [0.8333, null], 6: [0.8974, null],
       7: [0.8673, null], 8: [0.9345, null], 9: [0.7548, null]}
    multi-task, alpha=0.1:
      {1: [0.9227, 0.8637], 2: [0.9252, 0.8643], 3: [0.8984, 0.8215],
       4: [0.9133, 0.8011], 5: [0.8397, 0.7673], 6: [0.9224, 0.7166],
       7: [0.8825, 0.6988], 8: [0.9379, 0.8718], 9: [0.7734, 0.8834]}
    multi-task, alpha=0.2:
      {1: [0.9265, 0.8755], 2: [0.9211, 0.8700], 3: [0.9135, 0.8394],
       4: [0.9114, 0.8167], 5: [0.8479, 0.7836], 6: [0.9175, 0.7258],
       7: [0.8762, 0.7177], 8: [0.9388, 0.8748], 9: [0.7775, 0.8891]}
    multi-task, alpha=0.3:
      {1: [0.9293, 0.8819], 2: [0.9250, 0.8674], 3: [0.9141, 0.8384],
       4: [0.9109, 0.8119], 5: [0.8451, 0.7843], 6: [0.9207, 0.7254],
       7: [0.8820, 0.7395], 8: [0.9388, 0.8809], 9: [0.7863, 0.8908]}
    multi-task, alpha=0.4:
      {1: [0.9277, 0.8827], 2: [0.9228, 0.8641], 3: [0.9124, 0.8367],
       4: [0.9104, 0.8242], 5: [0.8415, 0.7819], 6: [0.9217, 0.7202],
       7: [0.8760, 0.7334], 8: [0.9409, 0.8764], 9: [0.7844, 0.8947]}
    multi-task, alpha=0.5:
      {1: [0.9297, 0.8833], 2: [0.9276, 0.8687], 3: [0.9112, 0.8296],
       4: [0.9120, 0.8049], 5: [0.8477, 0.7724], 6: [0.9147, 0.7206],
       7: [0.8802, 0.7386], 8: [0.9382, 0.8755], 9: [0.7759, 0.8921]}
    multi-task, alpha=0.6:
      {1: [0.9291, 0.8839], 2: [0.9228, 0.8689], 3: [0.9119, 0.8339],
       4: [0.9128, 0.8191], 5: [0.8403, 0.7850], 6: [0.9191, 0.7202],
       7: [0.8825, 0.7335], 8: [0.9398, 0.8786], 9: [0.7889, 0.8934]}
    multi-task, alpha=0.7:
      {1: [0.9247, 0.8867], 2: [0.9194, 0.8693], 3: [0.9052, 0.8389],
       4: [0.9125, 0.8116], 5: [0.8431, 0.7857], 6: [0.9191, 0.7210],
       7: [0.8860, 0.7379], 8: [0.9400, 0.8783], 9: [0.7805, 0.8932]}
    multi-task, alpha=0.8:
      {1: [0.9317, 0.8811], 2: [0.9198, 0.8615], 3: [0.9000, 0.8335],
       4: [0.9144, 0.8092], 5: [0.8424, 0.7736], 6: [0.9183, 0.7242],
       7: [0.8874, 0.7400], 8: [0.9385, 0.8742], 9: [0.7854, 0.8990]}
    multi-task, alpha=0.9:
      {1: [0.9279, 0.8831], 2: [0.9207, 0.8700], 3: [0.9092, 0.8328],
       4: [0.9101, 0.8159], 5: [0.8400, 0.7762], 6: [0.9171, 0.7282],
       7: [0.8828, 0.7365], 8: [0.9366, 0.8837], 9: [0.7708, 0.8893]}
    multi-task, alpha=1.0:
      {1: [0.9271, 0.8865], 2: [0.9237, 0.8676], 3: [0.9035, 0.8380],
       4: [0.9106, 0.8097], 5: [0.8458, 0.7857], 6: [0.9127, 0.7226],
       7: [0.8781, 0.7388], 8: [0.9372, 0.8751], 9: [0.7859, 0.8942]}
