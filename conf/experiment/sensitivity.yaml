# @package _global_
# Detection efficiency against SNR, and the effective SNR. Only the data's noise level and gaps are used.
name: sensitivity
task: sensitivity
