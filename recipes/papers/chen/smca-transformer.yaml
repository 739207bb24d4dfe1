base: ../../base/chen.yaml
model:
  class_path: smca-transformer
  width: 256  # these two sizes are chosen to give the paper's number of parameters
  hidden: 1024
  front_end: {smoother: exponential}
