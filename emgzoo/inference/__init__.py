"""Streams and ONNX. Only `export` and the torch engine need torch."""
