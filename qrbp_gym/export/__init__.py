"""Policies that leave the simulator, as C for a flight controller or as ONNX."""
