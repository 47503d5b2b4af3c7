"""Networks from other tools, and controllers as C and ONNX."""
