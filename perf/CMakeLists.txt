add_executable(mcload EXCLUDE_FROM_ALL mcload.cpp)
