skerry_library(ring_survey
  COLD local_secret.cpp survey.cpp
  PUBLIC tools_common common_items common_ring
  PRIVATE common_links common_security)
