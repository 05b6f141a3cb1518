cmake_minimum_required(VERSION 3.18)
project(raysearch LANGUAGES CXX)

# In a folder of their own, the objects outlast the cache that each isolated build clears.
add_subdirectory(cuda/host)

# An editable install reads these from the checkout, so that edits take effect.
if(NOT SKBUILD_STATE STREQUAL "editable")
  install(DIRECTORY conf cuda DESTINATION raysearch)
endif()
