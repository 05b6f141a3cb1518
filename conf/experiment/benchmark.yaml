# @package _global_
name: benchmark
task: benchmark
