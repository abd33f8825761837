"""The Amaranth blocks that cores are built from, each with its latency and its numpy model."""
