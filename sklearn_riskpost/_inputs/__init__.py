"""The edge: what users bring is checked here and turned into codes and arrays."""
