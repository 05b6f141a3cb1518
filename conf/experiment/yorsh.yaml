# @package _global_
# The whole space, then the backgrounds. Give data.path, or the Yorsh catalogue is simulated.
name: yorsh
