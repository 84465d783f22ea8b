"""Writing ONNX files, and flying them. These need the extra: `pip install "qrbp-gym[onnx]"`."""
