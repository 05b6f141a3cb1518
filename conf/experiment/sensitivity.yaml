# @package _global_
# Detection efficiency, the effective SNR and the sensitive volume. sensitivity.into=data uses the data's own noise.
name: sensitivity
task: sensitivity
