skerry_library(common_bytes
  SOURCES base64.cpp byte_buffer.cpp decimal.cpp
  PRIVATE OpenSSL::Crypto)
