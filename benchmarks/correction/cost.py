"""The time and memory that calibration takes, and the model's rate."""



