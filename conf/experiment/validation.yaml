# @package _global_
# Every check of the manual, on data that it makes itself. It needs a clone of the repository.
name: validation
task: validation
