# Their BERT takes 303 ms and their sBERT 337 ms, so we take it to be sBERT without the smoother.
base: sbert.yaml
model:
  front_end: {smoother: none, smooth_ahead: false}
