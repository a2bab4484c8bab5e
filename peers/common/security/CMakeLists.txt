skerry_library(common_security
  SOURCES login_policy.cpp secret_file.cpp tls_context.cpp tls_stream.cpp
  PUBLIC xseg
  PRIVATE OpenSSL::SSL)
