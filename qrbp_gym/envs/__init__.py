"""The Gymnasium environments: one compiled program serves one vehicle and a batch."""
