skerry_library(common_bytes
  SOURCES base64.cpp byte_buffer.cpp decimal.cpp stock.cpp
  PRIVATE OpenSSL::Crypto)
