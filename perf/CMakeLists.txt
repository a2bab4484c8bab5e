add_executable(mcload EXCLUDE_FROM_ALL mcload.cpp)
add_executable(callload EXCLUDE_FROM_ALL callload.cpp)
add_executable(lineping EXCLUDE_FROM_ALL lineping.cpp)
add_executable(blockcopy EXCLUDE_FROM_ALL blockcopy.cpp)
