skerry_library(common_bytes
  SOURCES byte_buffer.cpp decimal.cpp stock.cpp)
