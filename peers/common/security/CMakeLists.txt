skerry_library(common_security
  SOURCES passwords.cpp secret_file.cpp tls_context.cpp tls_stream.cpp
  PUBLIC xseg
  PRIVATE OpenSSL::SSL)
