# The paper's network. With 8 channels and not 128, single samples say too little, so each token
# is a frame of features.
base: ../base/gesture-network.yaml
model:
  class_path: mtl-transformer
  weight_decay: 0.05
  front_end:
    lowpass: null
    mains: null
    features: [rms, waveform-length, shake-expectation, zero-crossings, slope-changes]
    span: 0.15
    step: 0.025
    window: 0.125
    hop: 0.05
    mu: 20
    scaling: whiten
