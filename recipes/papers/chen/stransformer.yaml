base: ../../base/chen.yaml
model:
  class_path: transformer
  hidden: 3072  # chosen to give the paper's number of parameters
  front_end: {smoother: exponential}
